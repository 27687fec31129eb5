"""A Lindblad model: its generator, observables and initial states, and how they are read."""
