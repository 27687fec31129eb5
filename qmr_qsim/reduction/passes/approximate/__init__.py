"""Passes that change the values a little. Each offers steps from coarse to fine."""
