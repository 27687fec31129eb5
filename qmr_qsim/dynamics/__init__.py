"""Classical solvers of the Lindblad equation. `simulation.py` is the entry point."""
