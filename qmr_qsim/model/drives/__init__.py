"""Coefficients that depend on time, and how to look at them so that no pulse is missed."""
