"""The Trotter method. `steps` chooses the steps, and `factors` turns terms and jumps into gates."""
