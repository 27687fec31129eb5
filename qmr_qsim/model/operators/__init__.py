"""Operators as the user writes them (`symbolic`), and on sites of known dimension (`terms`)."""
