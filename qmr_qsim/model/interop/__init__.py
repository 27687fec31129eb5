"""Conversion from the objects of QuTiP, Qiskit and struqture, and to those of QuTiP."""
