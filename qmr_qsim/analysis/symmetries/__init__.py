"""Test a user's symmetries, reduce by them, and explain which ones a reduction rests on."""
