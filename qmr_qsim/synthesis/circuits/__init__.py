"""Lists of gates: their types, simplification, simulation, counting, and lowering to Qiskit."""
