"""A user's own correction for each path, such as that of a 3-D model."""

import functools
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.errors import UsageError
from ttdist.core.types import Array, Columns
from ttdist.earth.geodesy import distance_azimuth, geographic
from ttdist.earth.phases import PHASES
from ttdist.methods.corrections.kind import NO_SECONDS, Correction, Timing
from ttdist.methods.corrections.rays import Rays
from ttdist.methods.locator.names import CANDIDATE_COUNTS, CANDIDATES
from ttdist.methods.locator.records import PATH_KINDS
from ttdist.methods.places import vectors_of

_NAMES = np.array([name.removeprefix("first") for name in PHASES], object)
_SAMPLE_ROWS = 32
_SAME_S = 1e-4


@dataclass(frozen=True, eq=False)
class UsersPaths(Correction):
    timing = Timing.BY_PHASE
    order = 90

    function: Callable[[pd.DataFrame], Any] | None = None
    # Nothing shows that a function will answer as it did before, so this matches no earlier checkpoint.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def to_arrays(self) -> Columns:
        """None: working files hold no code, so the function travels with the tasks."""
        return {}

    def seconds(self, rays: Rays) -> Array:
        if self.function is None:
            return NO_SECONDS
        picks = rays.picks
        onsets = np.isfinite(picks.time_s) & (CANDIDATE_COUNTS[picks.hint, 0] > 0)
        rows = np.flatnonzero(onsets & (rays.place >= 0) & np.isfinite(rays.origins["x"])[rays.event])
        seconds = np.zeros((len(picks.place), len(PATH_KINDS)), np.float32)
        if len(rows):
            seconds[rows] = seconds_from(self.function, _readings(rays, rows))[:, None]
        return seconds


def seconds_from(function: Callable[[pd.DataFrame], Any], readings: pd.DataFrame) -> Array:
    """What a user's function gives for each of some readings, which are numbered from 0."""
    answer = _as_series(function(readings.copy()))
    seconds = _checked(answer, readings)
    # A merge numbers its rows afresh, and only identity tells those numbers from the readings' own.
    numbered = isinstance(answer, pd.Series) and answer.index.get_level_values(-1).dtype.kind in "iu"
    if numbered and not answer.index.is_(readings.index) and _depends_on_order(function, readings):
        raise UsageError(
            "the function `paths` gives a reading other seconds when the readings come in another order, so they would "
            "get each other's corrections. A merge or a sort may have lost their order: keep the readings' index, as "
            "`readings['station'].map(terms)` does, or use `readings.merge(terms, how='left')`"
        )
    return seconds


def _depends_on_order(function: Callable[[pd.DataFrame], Any], readings: pd.DataFrame) -> bool:
    """Tried on a few readings and one of each station. A function that does not repeat itself cannot be judged."""

    def seconds_of(rows: Array) -> Array:
        sample = readings.iloc[rows].reset_index(drop=True)
        return _checked(_as_series(function(sample.copy())), sample)

    same = functools.partial(np.allclose, rtol=0, atol=_SAME_S)
    spread = np.linspace(0, len(readings) - 1, _SAMPLE_ROWS).astype(int)
    rows = np.union1d(spread, np.flatnonzero(~readings["station"].duplicated()))
    first_s = seconds_of(rows)
    # Reversing keeps each event's readings together, but shows nothing if the seconds read the same backwards.
    order = np.arange(len(rows))
    order = np.roll(order, 1) if same(first_s, first_s[::-1]) else order[::-1]
    return not same(seconds_of(rows[order]), first_s[order]) and same(seconds_of(rows), first_s)


def _readings(rays: Rays, rows: Array) -> pd.DataFrame:
    """A reading that is not identified goes under the likeliest phase for its reported name."""
    event = rays.event[rows]
    place = rays.place[rows]
    latitude, longitude = geographic(rays.sources)
    distance_deg, azimuth_deg = distance_azimuth(rays.sources[event], vectors_of(rays.places)[place])
    name = rays.fits["name"][rows]
    station = {key: rays.places[key].to_numpy()[place] for key in ("latitude", "longitude", "elevation_m")}
    return pd.DataFrame(
        {
            "event_id": rays.start.events["event_id"].to_numpy()[event],
            "latitude": latitude[event],
            "longitude": longitude[event],
            "depth_km": rays.origins["depth_km"][event],
            "station": rays.places["station"].to_numpy()[place],
            **{f"station_{key}": values for key, values in station.items()},
            "phase": _NAMES[np.where(name >= 0, name, CANDIDATES[rays.picks.hint[rows], 0])],
            "distance_deg": distance_deg,
            "azimuth_deg": azimuth_deg,
        }
    )


def _as_series(answer: Any) -> Any:
    """An answer with labels as a Series, and any other as it is."""
    if isinstance(answer, pd.DataFrame):
        if answer.shape[1] != 1:
            raise UsageError(f"the function `paths` gave a DataFrame of {answer.shape[1]} columns, not one of seconds")
        return answer.iloc[:, 0]
    return answer.to_series() if hasattr(answer, "to_series") and len(getattr(answer, "dims", ())) == 1 else answer


def _in_order(answer: Any, readings: pd.DataFrame) -> Any:
    """A Series in the order of the readings. Any other answer goes by position."""
    if not isinstance(answer, pd.Series):
        return answer
    if len(answer) == len(readings):
        # After `groupby(...).apply`, the readings' index is the last level.
        rows = answer.index.get_level_values(-1)
        if rows.dtype.kind in "iu" and np.array_equal(np.sort(rows), readings.index):
            return answer.iloc[np.argsort(rows)]
        if _repeats_columns(answer.index, readings):
            return answer
    raise UsageError(
        f"the function `paths` gave {len(answer):,} values for {len(readings):,} readings, with an index that is not "
        "theirs. Keep the readings' index, as `readings['station'].map(terms)` does, or give an array in their order"
    )


def _repeats_columns(index: pd.Index, readings: pd.DataFrame) -> bool:
    """Whether labels follow the readings row by row, as those of `terms.loc[readings["station"]]` do."""
    found = False
    for at, name in enumerate(index.names):
        labels = index.get_level_values(at).to_numpy(object)
        columns = [name] if name in readings else list(readings)
        same = any(np.array_equal(labels, readings[column].to_numpy(object)) for column in columns)
        if name in readings and not same:
            return False
        found |= same
    return found


def _checked(answer: Any, readings: pd.DataFrame) -> Array:
    """The function's answer as seconds for each reading."""
    answer = _in_order(answer, readings)
    try:
        if np.asarray(answer).dtype.kind in "mM":
            raise TypeError
        values: Array = np.ma.asarray(answer, float).filled(np.nan)
    except (TypeError, ValueError):
        raise UsageError(f"the function `paths` gave a {type(answer).__name__}, not numbers of seconds") from None
    if values.shape not in ((), (len(readings),)):
        raise UsageError(f"the function `paths` gave the shape {values.shape} for {len(readings):,} readings")
    values = np.broadcast_to(values, len(readings))
    if len(unknown := np.flatnonzero(~np.isfinite(values))):
        which = "{phase} of event {event_id} at {station}".format(**readings.iloc[unknown[0]])
        raise UsageError(f"the function `paths` gave no number for {which}; give 0 where there is no correction")
    return values
