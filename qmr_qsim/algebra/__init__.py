"""Mathematics that knows no Model: matrix algebras, joint eigenbases, Pauli groups, total spins,
and ranks over prime fields."""
