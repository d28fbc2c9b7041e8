"""The one rule for when two records under one id are one event. docs/data.md states it in words.

A record is what one file, or the store, says of an event.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.earth.constants import KM_PER_DEG
from ttdist.formats.read.bulletin import TABLE
from ttdist.ingestion.keys import first_picks_us
from ttdist.jit.decorators import kernel
from ttdist.methods.duplicates import apart_km
from ttdist.tables.frames import NO_TIME, microseconds, offsets_of

# Two origins of one earthquake, however poor, lie this close.
_ORIGINS_S = 60.0
_ORIGINS_DEG = 20.0
# A source may correct a slip of some minutes in its own origin.
_OWN_ORIGINS_S = 600.0
# A record without an origin time is dated by its first pick. P reaches the antipode in 20 minutes, others later.
_FIRST_P_S = 21 * 60.0
_ANY_PHASE_S = 3600.0
# More than two analysts differ by, and less than lies between two events to which an associator gives one id.
_SAME_INSTANT_S = 10
# A record is compared with this many of its namesakes on either side in time, which keeps the cost linear.
_NEIGHBOURS = 4

_NO_VOTES = {"agree": 0, "disagree": 0, "fewest_stations": 0, "later_has_p": False, "later_first_us": NO_TIME}
# Gives the table of `pick_votes` for pairs of rows of the records.
Votes = Callable[[Array, Array], pd.DataFrame]


def same_events(records: pd.DataFrame, votes: Votes) -> Array:
    """For each record, the first row that is the same event.

    `records` has the columns of the keys, and `new`. Two stored records are never made one. One that is `damaged`
    cannot be read, so its times alone decide.
    """
    pairs = _neighbours(records)
    earlier, later = pairs["earlier"].to_numpy(), pairs["later"].to_numpy()
    agency = records["agency"].to_numpy(object)
    rivals = (agency[earlier] != agency[later]) & (agency[earlier] != "") & (agency[later] != "")
    digest = records["digest"].to_numpy()
    copies = (digest[earlier] == digest[later]) & (pairs["apart_s"] == 0)
    damaged = records["damaged"].to_numpy()
    asked = np.flatnonzero(~(rivals | copies | damaged[earlier] | damaged[later]))
    found = pd.DataFrame(_NO_VOTES, pairs.index)
    if len(asked):
        answers = votes(earlier[asked], later[asked])
        for name in found:
            found.loc[asked, name] = answers[name].to_numpy()

    placed = records["latitude"].notna().to_numpy()
    has_origin = placed[later] & (microseconds(records["time"])[later] != found["later_first_us"])
    source = records["source"].to_numpy(object)
    one_source = (source[earlier] == source[later]) & ~np.isin(source[later], ["", TABLE])
    allowed_s = np.select(
        [has_origin & one_source, has_origin, found["later_has_p"]],
        [_OWN_ORIGINS_S, _ORIGINS_S, _FIRST_P_S],
        _ANY_PHASE_S,
    )
    close = (pairs["apart_s"] <= allowed_s) & ~(apart_km(records, earlier, later) > _ORIGINS_DEG * KM_PER_DEG)
    picks_for = found["agree"] > found["disagree"]
    # A record of one station may be the correction of its clock. Under one origin, any record may be.
    one_origin = has_origin & placed[earlier] & (pairs["apart_s"] <= _SAME_INSTANT_S)
    picks_against = (found["disagree"] > found["agree"]) & (found["fewest_stations"] > 1) & ~one_origin
    pairs["same"] = ~rivals & (picks_for | (close & ~picks_against))
    pairs["by_time"] = ~(copies | picks_for)
    return _united(pairs.sort_values(["by_time", "apart_s"], kind="stable"), stored=~records["new"].to_numpy())


def _neighbours(records: pd.DataFrame) -> pd.DataFrame:
    """The rows `earlier` and `later` of namesakes within an hour, and `apart_s`."""
    name = pd.factorize(records["event_id"])[0]
    rows = np.flatnonzero(np.isin(name, name[records["new"]]) & (np.bincount(name)[name] > 1))
    time_us = microseconds(records["time"])
    # Of records of one instant, that without an epicentre comes last, as its picks do.
    rows = rows[np.lexsort([records["latitude"].isna().to_numpy()[rows], time_us[rows], name[rows]])]
    steps = range(1, _NEIGHBOURS + 1)
    earlier = np.concatenate([rows[:-step] for step in steps])
    later = np.concatenate([rows[step:] for step in steps])
    pairs = pd.DataFrame({"earlier": earlier, "later": later, "apart_s": (time_us[later] - time_us[earlier]) / 1e6})
    new = records["new"].to_numpy()
    kept = (name[earlier] == name[later]) & (pairs["apart_s"] <= _ANY_PHASE_S) & (new[earlier] | new[later])
    return pairs[kept].reset_index(drop=True)


def _united(pairs: pd.DataFrame, stored: Array) -> Array:
    """Unite the pairs that are the `same`, the surest first, but never the records of a pair that is not."""
    first = np.arange(len(stored))
    members: dict[int, list[int]] = {}
    strangers: dict[int, list[int]] = defaultdict(list)
    for one, other in pairs.loc[~pairs["same"], ["earlier", "later"]].to_numpy().tolist():
        strangers[one].append(other)
        strangers[other].append(one)
    for pair in pairs.loc[pairs["same"], ["earlier", "later"]].to_numpy():
        kept, joining = sorted(first[pair].tolist())
        # Stored records come first, so one stands first in its event.
        if kept == joining or stored[joining] or kept in first[strangers.get(joining, [])]:
            continue
        moved = members.pop(joining, [joining])
        first[moved] = kept
        members.setdefault(kept, [kept]).extend(moved)
        strangers[kept] += strangers.pop(joining, [])
    return first


def pick_votes(readings: pd.DataFrame, earlier: Array, later: Array) -> pd.DataFrame:
    """For pairs of events, the stations at which picks `agree` or `disagree`, and the other columns of _NO_VOTES.

    A station agrees if the two have any picks there that are close in time. Otherwise it disagrees if both have the
    same phase there, or both an unnamed one.
    """
    readings = readings[microseconds(readings["time"]) != NO_TIME]
    event = readings["event"].to_numpy()
    station = pd.factorize(readings["station"])[0]
    phase = pd.factorize(readings["reported_phase"])[0]
    order = np.lexsort([station, event])
    events = max(earlier.max(), later.max()) + 1
    time_us = microseconds(readings["time"])
    counts = _votes(offsets_of(event, events), station[order], phase[order], time_us[order], earlier, later)
    is_p = readings["reported_phase"].astype(object).str.startswith("P").to_numpy(bool)
    has_p = np.bincount(event[is_p], minlength=events) > 0
    stations = readings.groupby("event")["station"].nunique().reindex(range(events), fill_value=0).to_numpy()
    return pd.DataFrame(counts, columns=["agree", "disagree"]).assign(
        fewest_stations=np.minimum(stations[earlier], stations[later]),
        later_has_p=has_p[later],
        later_first_us=first_picks_us(readings, events)[later],
    )


@kernel
def _votes(offsets: Array, station: Array, phase: Array, time_us: Array, one: Array, other: Array) -> Array:
    """An event's readings are sorted by station. Returns [pair, (agree, disagree)]."""
    counts = np.zeros((len(one), 2), np.int64)
    for pair in range(len(one)):
        theirs = offsets[other[pair]]
        their_stop = offsets[other[pair] + 1]
        stop = offsets[one[pair] + 1]
        agrees = same_phase = False
        for row in range(offsets[one[pair]], stop):
            while theirs < their_stop and station[theirs] < station[row]:
                theirs += 1
            for at in range(theirs, their_stop):
                if station[at] != station[row]:
                    break
                agrees |= abs(time_us[at] - time_us[row]) <= _SAME_INSTANT_S * 10**6
                same_phase |= phase[at] == phase[row]
            if row + 1 == stop or station[row + 1] != station[row]:
                counts[pair, 0] += agrees
                counts[pair, 1] += same_phase and not agrees
                agrees = same_phase = False
    return counts


def groups_of(first: Array) -> list[Array]:
    """The rows of each event that has several records, in order."""
    rows = np.flatnonzero(np.bincount(first, minlength=1)[first] > 1)
    rows = rows[np.argsort(first[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(first[rows])) + 1) if len(rows) else []


def free_names(event_ids: Iterable[str], agencies: Iterable[str], taken: Iterable[str]) -> list[str]:
    """Names for events whose ids others have: id@agency, then id@agency2, and so on."""
    taken = set(taken)
    tried: Counter[str] = Counter()
    names = []
    for event_id, agency in zip(event_ids, agencies, strict=True):
        name = stem = f"{event_id}@{agency or 'other'}"
        while name in taken:
            tried[stem] += 1
            name = f"{stem}{tried[stem] + 1}"
        taken.add(name)
        names.append(name)
    return names
