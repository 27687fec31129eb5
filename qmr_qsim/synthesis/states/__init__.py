"""State preparation, for dense, sparse and Dicke states."""
