"""The pass that turns sets of interchangeable qubits into total spins."""
