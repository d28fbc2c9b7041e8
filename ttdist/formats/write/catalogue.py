"""A whole catalogue as one QuakeML or ISF file, written partition by partition."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ttdist.formats.read.quakeml import STREAM_CODES
from ttdist.formats.write import isf, quakeml

# Stores and results of format 1 lack some of these columns.
_EVENT_BLANKS = {"event_type": "", "withdrawn": False}
_ARRIVAL_BLANKS = {"pick_id": "", "excluded": False, "amplitude_excluded": False}


class Part(NamedTuple):
    """Some events. Magnitudes and arrivals are sorted by their column `event`, a row of `events`."""

    events: pd.DataFrame
    magnitudes: pd.DataFrame
    arrivals: pd.DataFrame


def _filled(table: pd.DataFrame, blanks: dict[str, Any]) -> pd.DataFrame:
    return table.assign(**{name: blank for name, blank in blanks.items() if name not in table})


def _with_event_rows(table: pd.DataFrame) -> pd.DataFrame:
    """A partition's labels for event_id are its events in order, so the codes are their rows."""
    return table.assign(event=table["event_id"].array.codes.astype(np.int32))


def complete_events(events: pd.DataFrame) -> pd.DataFrame:
    """Events with every column that the writers need."""
    return _filled(events, _EVENT_BLANKS)


def complete_arrivals(arrivals: pd.DataFrame) -> pd.DataFrame:
    """A partition's arrivals with every column that the writers need."""
    return _with_event_rows(_filled(arrivals, _ARRIVAL_BLANKS))


def stored_part(events: pd.DataFrame, magnitudes: pd.DataFrame, arrivals: pd.DataFrame) -> Part:
    """A partition of a store. Its reported distances, residuals and weights stand where a relocation's would."""
    plain_names = {name: name.removeprefix("reported_") for name in arrivals if name != "reported_phase"}
    return Part(
        events=complete_events(events),
        magnitudes=_with_event_rows(magnitudes).sort_values("event", kind="stable"),
        arrivals=complete_arrivals(arrivals.rename(columns=plain_names)),
    )


def as_quakeml(parts: Iterable[Part]) -> Iterator[bytes]:
    yield quakeml.OPENING
    long_codes: set[str] = set()
    for part in parts:
        yield from quakeml.events_as_quakeml(part.events, part.magnitudes, part.arrivals)
        for name in set(STREAM_CODES) & set(part.arrivals):
            long_codes.update(code for code in part.arrivals[name].unique() if len(code) > quakeml.CODE_LENGTH)
    yield quakeml.END
    if long_codes:
        warnings.warn(
            f"{len(long_codes):,} codes, such as {min(long_codes)!r}, are shortened to QuakeML's "
            f"{quakeml.CODE_LENGTH} characters; the text of each waveformID has them in full",
            stacklevel=2,
        )


def _with_identified_phases(arrivals: pd.DataFrame) -> pd.DataFrame:
    """ISF has room for one name, so the identified phase replaces the reported one."""
    if "phase" not in arrivals:
        return arrivals
    identified = arrivals["phase"].to_numpy(object)
    reported = arrivals["reported_phase"].to_numpy(object)
    return arrivals.assign(reported_phase=np.where(identified != "", identified, reported))


def as_isf(parts: Iterable[Part]) -> Iterator[bytes]:
    yield isf.opening("ttdist catalogue")
    events_before = arrivals_before = withdrawn = 0
    for events, magnitudes, arrivals in parts:
        yield isf.events_as_isf(events, magnitudes, _with_identified_phases(arrivals), events_before, arrivals_before)
        events_before += len(events)
        arrivals_before += len(arrivals)
        withdrawn += int(events["withdrawn"].sum())
    yield isf.END
    if withdrawn:
        warnings.warn(f"{withdrawn:,} withdrawn events are left out, as ISF cannot mark them", stacklevel=2)
