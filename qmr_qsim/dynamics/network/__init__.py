"""The tensor network: states and observables of long chains as matrix products.

`solver` evolves a model with it, and `circuits` runs gates on it.
"""
