"""The pass that keeps only the group of Pauli strings that the observables reach."""
