"""Passes that find a subspace, an algebra or a lumping from the values of the matrices."""
