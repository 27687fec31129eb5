"""Long-time behaviour: steady states, the spectral gap, and the evidence that a mode lasts."""
