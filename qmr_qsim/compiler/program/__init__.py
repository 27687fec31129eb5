"""A finished program: its circuits, their export, and the decoding of their results."""
