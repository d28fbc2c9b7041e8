"""What every kind of correction is: made from its table, saved as its table, and worth some seconds for a reading."""

import enum
import functools
import importlib
import pkgutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar, cast

import numpy as np
import pandas as pd

from ttdist.core.reduction import Reduction, Values
from ttdist.core.types import Array, Columns
from ttdist.methods.corrections.rays import Files, Rays, Start
from ttdist.methods.locator.records import PATH_KINDS

NO_SECONDS = np.zeros((0, len(PATH_KINDS)), np.float32)


class Timing(enum.Enum):
    """When the locator asks a correction for its seconds."""

    NEVER = enum.auto()
    # Once, at a first solution: the seconds vary slowly with the source.
    BY_PATH = enum.auto()
    # Again after each solution: the seconds depend on what a reading is taken for, and may change that.
    BY_PHASE = enum.auto()


class Target(NamedTuple):
    """The bulletin that corrections are made ready for: its places, and where its tasks find large arrays."""

    places: pd.DataFrame
    files: Files


class Saved(Protocol):
    """The results of an earlier run."""

    @property
    def scores(self) -> Mapping[str, float]: ...

    def frame(self, table: str) -> pd.DataFrame: ...

    def reduce(self, table: str, columns: Sequence[str], reduction: Reduction) -> Values | None:
        """Reduce a large table, whose block takes a partition as a DataFrame. None if there is no partition."""

    def our_places(self) -> Array:
        """For each row of their table `stations`, our place or -1."""


class Found(NamedTuple):
    """A correction, and what it holds in words for the run's notes."""

    correction: "Correction"
    words: str = ""


_kinds: dict[str, type["Correction"]] = {}


@dataclass(frozen=True, eq=False)
class Correction:
    """The base of the kinds. A kind is a frozen dataclass of arrays, whose defaults stand for its absence."""

    # The table of the results that holds it, if any.
    table: ClassVar[str | None] = None
    timing: ClassVar[Timing] = Timing.NEVER
    # Kinds are summed in this order, so that rounding is always the same.
    order: ClassVar[int] = 50
    # Whether results hold it even when the run only took it over.
    passed_on: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        for name, other in _kinds.items():
            if name == cls.__name__ or (cls.table and cls.table == other.table):
                raise TypeError(f"the correction {cls.__name__} has the name or the table of {other.__module__}.{name}")
        _kinds[cls.__name__] = cls

    @classmethod
    def from_table(cls, table: pd.DataFrame, target: Target) -> Found:
        raise NotImplementedError(f"{cls.__name__} is not read from a table")

    @classmethod
    def from_results(cls, saved: Saved, target: Target) -> Found | None:
        """Override this if the kind needs more of the results than its table."""
        return cls.from_table(saved.frame(str(cls.table)), target)

    def to_table(self, target: Target) -> pd.DataFrame:
        """What `from_results` makes this correction from. Columns that it leaves out are saved empty."""
        raise NotImplementedError(f"{type(self).__name__} is not saved as a table")

    def scores(self) -> dict[str, float]:
        """Numbers that `from_results` needs beside the table, by their full names."""
        return {}

    def to_arrays(self) -> Columns:
        """The fields, as they travel to the workers."""
        return {member.name: getattr(self, member.name) for member in fields(self)}

    def prepare(self, start: Start) -> Start:
        """Change the weights, the readings or the starting origins before the locator runs."""
        return start

    def seconds(self, rays: Rays) -> Array:
        """Seconds to add to the predicted times, as [reading, kind of path] or NO_SECONDS."""
        return NO_SECONDS

    @property
    def may_shift_sources(self) -> bool:
        """Whether it can move a region's events together, which their ellipses must then cover."""
        return False


@functools.cache
def _import_kinds() -> None:
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        importlib.import_module(f"{__package__}.{module.name}")


def kinds_by_table() -> dict[str, type[Correction]]:
    _import_kinds()
    return {kind.table: kind for kind in sorted(_kinds.values(), key=_rank) if kind.table}


def _rank(kind: Any) -> tuple[int, str]:
    return kind.order, kind.__name__


K = TypeVar("K", bound=Correction)


@dataclass(frozen=True, eq=False)
class InForce:
    """The corrections that are applied: at most one of each kind."""

    held: Mapping[type[Correction], Correction] = field(default_factory=dict)

    def __getitem__(self, kind: type[K]) -> K:
        """That kind's correction, or its defaults if it is not in force."""
        return cast(K, self.held[kind]) if kind in self.held else kind()

    def each(self, timing: Timing | None = None) -> list[Correction]:
        return [self.held[kind] for kind in sorted(self.held, key=_rank) if timing in (None, kind.timing)]

    def updated(self, *corrections: Correction) -> Self:
        """With each of these in place of its kind."""
        return replace(self, held={**self.held, **{type(correction): correction for correction in corrections}})

    def restored(self, earlier: "InForce", kinds: Iterable[type[Correction]]) -> Self:
        """With these kinds as they were in `earlier`."""
        kinds = set(kinds)
        kept = {kind: correction for kind, correction in self.held.items() if kind not in kinds}
        return replace(self, held=kept | {kind: earlier.held[kind] for kind in kinds & set(earlier.held)})

    def to_arrays(self) -> Columns:
        return {
            f"{type(correction).__name__}.{name}": array
            for correction in self.each()
            for name, array in correction.to_arrays().items()
        }

    @classmethod
    def from_arrays(cls, arrays: Columns) -> Self:
        _import_kinds()
        by_kind: dict[str, Columns] = {}
        for key, array in arrays.items():
            kind, name = key.split(".")
            by_kind.setdefault(kind, {})[name] = array
        return cls().updated(*(_kinds[kind](**values) for kind, values in by_kind.items()))


def empty(*shape: int, dtype: Any = float) -> Any:
    """A field whose default has no rows; `shape` gives its other axes."""
    return field(default_factory=lambda: np.zeros((0, *shape), dtype))
