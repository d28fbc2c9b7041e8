"""Pieces of messages that several parts of ttdist word alike."""

from typing import Any


def first_few(names: Any, most: int = 10) -> str:
    """A list, array or Series of names with commas, cut short with dots."""
    return printable(", ".join(names[:most])) + ", ..." * (len(names) > most)


def printable(text: str) -> str:
    """Keep a bulletin's control characters away from the terminal."""
    return "".join(char if char.isprintable() else " " for char in text)


def counted(count: Any, noun: str) -> str:
    return f"{int(count):,} {noun}{'s' * (int(count) != 1)}"
