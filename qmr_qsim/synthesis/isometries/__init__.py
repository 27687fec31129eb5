"""Unitaries and isometries as gates, by the quantum Shannon decomposition and by fitting."""
