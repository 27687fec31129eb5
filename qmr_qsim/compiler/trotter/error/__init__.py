"""The error of Trotter steps, measured or bounded."""
