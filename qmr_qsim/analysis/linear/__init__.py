"""The smallest linear model with the same outputs, its check, and a bound on its dimension."""
