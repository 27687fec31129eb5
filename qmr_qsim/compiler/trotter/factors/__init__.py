"""The factors of a product formula: each term of the generator, with gates for its exponential.

A jump becomes gates in `jumps`, and a term of the Hamiltonian in `hamiltonian`.
"""
