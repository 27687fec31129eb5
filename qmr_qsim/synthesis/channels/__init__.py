"""Kraus operators as gates, with ancillas that are reset or measured."""
