"""Pauli rotations, multiplexed rotations, diagonal gates, and adding 1 to a register."""
