"""What a run tells its user beside the numbers."""

import warnings
from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple


class Level(StrEnum):
    INFO = "info"
    WARNING = "warning"


class Note(NamedTuple):
    text: str
    level: Level


def info(text: str) -> Note:
    """What was done, or left out."""
    return Note(text, Level.INFO)


def warning(text: str) -> Note:
    """Why a result may mislead."""
    return Note(text, Level.WARNING)


def warn_of(notes: Iterable[Note], stacklevel: int = 2) -> None:
    """Give the warnings among some notes as Python's. `stacklevel` counts from the caller, as in `warnings.warn`."""
    for note in notes:
        if note.level == Level.WARNING:
            warnings.warn(note.text, stacklevel=stacklevel + 1)
