"""Exact model reduction: the list of passes and their loop (driver.py), what a pass is (step.py),
the result, and the helpers that several passes share."""
