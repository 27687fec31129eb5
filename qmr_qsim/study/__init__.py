"""Resource counts over grids of parameters."""
