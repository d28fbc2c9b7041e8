"""The locator's codes. Kernels and records hold their numbers, and tables of results their text."""

from enum import IntEnum
from typing import Self

import numpy as np
import pandas as pd

from ttdist.core.types import Array


class Code(IntEnum):
    text: str

    def __new__(cls, number: int, text: str = "") -> Self:
        member = int.__new__(cls, number)
        member._value_ = number
        member.text = text
        return member

    @classmethod
    def texts(cls) -> tuple[str, ...]:
        """The text of each code, at its number."""
        return tuple(member.text for member in cls)

    @classmethod
    def marks(cls, *members: Self) -> Array:
        """True at the numbers of these members, so that a kernel or a whole column can look its codes up."""
        return np.isin(np.arange(len(cls)), members)


class Use(Code):
    """What became of a reading."""

    USED = 0, "used"
    OUTLIER = 1, "residual too large"
    NOT_DEFINING = 2, "phase or distance not used for location"
    DUPLICATE = 3, "repeats another report"
    UNIDENTIFIED = 4, "no phase fits"
    UNPREDICTED = 5, "phase not predicted"
    NO_ONSET = 6, "not an onset"
    NO_POSITION = 7, "no position for the station"
    FLAGGED = 8, "flagged in the file"
    UNLOCATED = 9, "event not located"
    CLOCK_FAULT = 10, "during a clock fault"
    FAR_IN_TIME = 11, "over two hours from the origin time"


class Outcome(Code):
    """What set an event's depth, or why it has no solution."""

    FREE = 0, "depth resolved"
    UNRESOLVED = 1, "depth not resolved, so held at the start"
    AT_SURFACE = 2, "depth reached the surface or the sea floor, so held there"
    AT_BOTTOM = 3, "depth reached the bottom of the tables, so held there"
    HELD = 4, "held by the settings"
    EXPLOSION = 5, "reported as an explosion, so depth held"
    BY_PRIOR = 6, "depth not resolved, so set by the prior"
    GIVEN = 7, "depth given by the user"
    NOT_SELECTED = 8, "not selected"
    NO_START = 9, "no reported epicentre, and no first arrival to start from"
    NO_READINGS = 10, "no usable readings"
    FEW_READINGS = 11, "fewer than 4 usable readings"
    FEW_STATIONS = 12, "readings at fewer than 3 stations"
    SINGULAR = 13, "the stations' geometry does not fix the epicentre"
    FEW_TELESEISMIC = 14, "too few teleseismic first arrivals"
    GAP = 15, "teleseismic azimuthal gap too large"
    SECONDARY_GAP = 16, "teleseismic secondary gap too large"
    WITHDRAWN = 17, "deleted or rejected in the bulletin"


class DepthSource(Code):
    """What a depth rests on."""

    NONE = 0, ""
    DEPTH_PHASES = 1, "depth phases"
    NEAR = 2, "near stations"
    DISTANT = 3, "distant stations"
    PRIOR = 4, "prior"
    USER = 5, "given"
    HOLDING = 6, "held"
    GROUP = 7, "group"


class Flaw(Code):
    """What makes a solution poor."""

    SOUND = 0, ""
    LARGE_ERROR = 1, "large epicentre error"
    UNCONVERGED = 2, "did not converge"
    MISFIT = 3, "most first arrivals do not fit"
    ACAUSAL = 4, "a first arrival precedes the origin"
    AMBIGUOUS = 5, "a distant solution fits as well"
    STRAYED = 6, "far from the start, on few readings that do not all fit"


class Status(Code):
    """How far a solution can be relied on."""

    FREE = 0, "free"
    FIXED_DEPTH = 1, "fixed_depth"
    POOR = 2, "poor"
    SKIPPED = 3, "skipped"


# The reading has a phase and a residual, and repeats no other.
IS_IDENTIFIED = Use.marks(Use.USED, Use.OUTLIER, Use.NOT_DEFINING)
# Its phase and distance are among those that define a solution.
IS_DEFINING = Use.marks(Use.USED, Use.OUTLIER)
HAS_SOLUTION = Outcome.marks(
    Outcome.FREE,
    Outcome.UNRESOLVED,
    Outcome.AT_SURFACE,
    Outcome.AT_BOTTOM,
    Outcome.HELD,
    Outcome.EXPLOSION,
    Outcome.BY_PRIOR,
    Outcome.GIVEN,
)
# The event was selected, and has no solution.
HAS_FAILED = ~HAS_SOLUTION & ~Outcome.marks(Outcome.NOT_SELECTED)


def main_reasons(reasons: pd.Series) -> pd.Series:
    """From the events' `reason`, the text of the `Flaw` of a poor solution, and of the `Outcome` of any other."""
    return reasons.str.split(";").str[0]


def status_of(solutions: Array) -> Array:
    """Each solution's `Status`."""
    outcome = solutions["outcome"]
    return np.select(
        [~HAS_SOLUTION[outcome], solutions["flaw"] != Flaw.SOUND, outcome != Outcome.FREE],
        [Status.SKIPPED, Status.POOR, Status.FIXED_DEPTH],
        Status.FREE,
    )


def is_sound(solutions: Array) -> Array:
    return HAS_SOLUTION[solutions["outcome"]] & (solutions["flaw"] == Flaw.SOUND)
