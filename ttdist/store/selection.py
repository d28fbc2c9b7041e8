"""Which events and stations a view of a store or of results shows."""

import contextlib
import datetime
import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.errors import UsageError
from ttdist.core.types import Array
from ttdist.core.wording import first_few

RANGES = ("time", "latitude", "longitude", "depth_km", "magnitude")
LISTS = ("event_ids", "stations")
_LIMITS = {"latitude": (-90, 90), "longitude": (-180, 360)}


@dataclass(frozen=True)
class Selection:
    """`ranges` are (key, low, high), and all must hold. Times are ISO text, and an open end is None."""

    ranges: tuple[tuple[str, Any, Any], ...] = ()
    lists: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.ranges or self.lists)

    @property
    def stations(self) -> tuple[str, ...] | None:
        return self.lists.get("stations")

    @property
    def of_events(self) -> bool:
        return bool(self.ranges) or "event_ids" in self.lists

    def narrowed(self, limits: Mapping[str, Any]) -> "Selection":
        ranges, lists = list(self.ranges), dict(self.lists)
        for key, value in limits.items():
            if key not in (*RANGES, *LISTS):
                raise UsageError(f"cannot select by {key!r}; the keys are {', '.join((*RANGES, *LISTS))}")
            if value is not None and key in RANGES:
                ranges.append((key, *_range(key, value)))
            elif value is not None:
                names = _names(key, value)
                lists[key] = tuple(sorted(names & set(lists.get(key, names))))
        return Selection(tuple(ranges), lists)

    def record(self) -> dict[str, list[Any]]:
        """As JSON. A key that was given twice has both its ranges, one after the other."""
        record: dict[str, list[Any]] = {}
        for key, low, high in self.ranges:
            record.setdefault(key, []).extend([low, high])
        return record | {key: list(names) for key, names in self.lists.items()}

    def keeps(self, events: pd.DataFrame) -> Array:
        """Mark the events that are selected. One that lacks a value is in no range of it."""
        kept = np.ones(len(events), bool)
        for key, low, high in self.ranges:
            values = events[key].to_numpy()
            if key == "longitude":
                west, east = -180 if low is None else low, 180 if high is None else high
                kept &= (values - west) % 360 <= (360 if east - west >= 360 else (east - west) % 360)
                continue
            for end, holds in ((low, np.greater_equal), (high, np.less_equal)):
                if end is not None:
                    kept &= holds(values, np.datetime64(end, "us") if key == "time" else end)
        if "event_ids" in self.lists:
            kept &= events["event_id"].isin(self.lists["event_ids"]).to_numpy()
        return kept

    def warn_of_absent(self, key: str, present: Iterable[str]) -> None:
        if absent := sorted(set(self.lists.get(key, ())) - set(present)):
            warnings.warn(f"{len(absent):,} of the selected {key} are not there: {first_few(absent)}", stacklevel=2)


def _names(key: str, value: Any) -> set[str]:
    if isinstance(value, str):
        return {value}
    if not isinstance(value, Iterable):
        raise UsageError(f"select {key} with a list, not {value!r}")
    return {str(name) for name in np.asarray(value if hasattr(value, "dtype") else list(value), object).ravel()}


def _range(key: str, value: Any) -> tuple[Any, Any]:
    ends = (value.start, value.stop) if isinstance(value, slice) else value
    if isinstance(ends, str) or not hasattr(ends, "__len__") or len(ends) != 2:
        raise UsageError(f"select {key} with a pair (low, high), not {value!r}")
    low, high = (None if end is None else _moment(end) if key == "time" else _number(key, end) for end in ends)
    if key != "longitude" and None not in (low, high) and low > high:  # type: ignore[operator]
        raise UsageError(f"the selected {key} runs backward, from {low} to {high}")
    return low, high


def _number(key: str, end: Any) -> float | None:
    least, most = _LIMITS.get(key, (-math.inf, math.inf))
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if least <= float(end) <= most:
            return float(end) if math.isfinite(float(end)) else None
    raise UsageError(f"the selected {key} {end!r} is not a number" + f" from {least} to {most}" * (key in _LIMITS))


def _moment(end: Any) -> str:
    given = end.values[()] if hasattr(end, "dims") else str(end) if isinstance(end, int) else end
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        # Year first only: 01/02/2010 means two different days.
        if isinstance(given, datetime.date | np.datetime64) or given[:4].isdigit():
            moment = pd.Timestamp(given)
            if moment is not pd.NaT:
                return (moment.tz_convert(None) if moment.tz else moment).isoformat(timespec="microseconds")
    raise UsageError(f"the selected time {end!r} is not a date such as 2010-03-14 or 2010-03-14T08:00")
