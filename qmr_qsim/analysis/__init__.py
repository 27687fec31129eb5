"""What can be learned about a model without circuits: its linear model and its symmetries."""
