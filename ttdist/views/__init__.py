"""Lazy tables, and a user's function over groups of their rows."""
