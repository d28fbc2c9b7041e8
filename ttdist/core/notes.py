"""What a run tells its user beside the numbers."""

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
