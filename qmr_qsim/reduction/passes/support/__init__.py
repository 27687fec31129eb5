"""The pass that lists the basis states that can be reached, without a full matrix."""
