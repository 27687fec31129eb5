"""Solve a generator whose coefficients depend on time, and place steps that follow them."""
