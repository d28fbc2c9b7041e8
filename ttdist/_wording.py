"""Pieces of messages that several parts of ttdist word alike."""

from typing import Any


def first_few(names: Any, most: int = 10) -> str:
    """A list, array or Series of names with commas, cut short with dots."""
    return ", ".join(names[:most]) + ", ..." * (len(names) > most)
