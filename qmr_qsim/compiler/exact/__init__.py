"""The exact method: each time's whole channel as one Stinespring dilation."""
