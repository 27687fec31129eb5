"""States as the user writes them (`symbolic`), and placed on a model's sites (`parts`)."""
