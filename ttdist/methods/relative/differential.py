"""Differential times as a file gives them, matched to a bulletin's events and stations."""

import numpy as np
import pandas as pd

from ttdist.core.reduction import Values
from ttdist.core.types import Array
from ttdist.earth.phases import CODE, PHASE_ALIASES
from ttdist.methods.locator.onsets import MAX_TRAVEL_S
from ttdist.methods.places import Places
from ttdist.methods.relative.codes import PairUse
from ttdist.methods.relative.records import PAIR
from ttdist.tables.frames import NO_TIME, as_times, microseconds

_FIRST = {"P": "firstP", "Pn": "firstP", "S": "firstS", "Sn": "firstS", "p": "firstP", "s": "firstS"}
_CAPITALS = {"PN": "firstP", "SN": "firstS", "PG": "Pg", "SG": "Sg", "LG": "Lg"}
_PHASES = CODE | {name: CODE[phase] for name, phase in (_FIRST | _CAPITALS | PHASE_ALIASES | {"PKP": "PKPdf"}).items()}


def _places(lines: pd.DataFrame, time: Array, places: Places) -> Array:
    """The place of each line's station at that time, or a negative number."""
    site = lines.groupby(["station", "network"], sort=False).ngroup().to_numpy()
    events = pd.DataFrame({"time": time, "latitude": np.nan, "longitude": np.nan})
    arrivals = pd.DataFrame({"event": np.arange(len(site)), "site": site, "reported_distance_deg": np.nan})
    codes = lines[["station", "network"]].iloc[np.unique(site, return_index=True)[1]].astype(object)
    sites = codes.reset_index(drop=True).assign(latitude=np.nan, longitude=np.nan)
    return places.assign(events, arrivals, sites)


def matched_pairs(lines: pd.DataFrame, singles: Values, events: Array, places: Places) -> tuple[Array, pd.DataFrame]:
    """The usable lines as PAIR, and each line's `use`, with the `name` that is at fault."""
    ids, origin_us = pd.Index(singles["ids"], dtype=object), singles["reported_time"].view(np.int64)
    one, other = (ids.get_indexer(lines[name]) for name in ("one", "other"))
    place = _places(lines, as_times(origin_us[one]), places)
    phase = lines["phase"].map(_PHASES).fillna(-1).to_numpy(int)
    clock_us = [microseconds(lines[name]) for name in ("time_one", "time_other")]
    travel_s = [(clock - origin_us[event]) / 1e6 for clock, event in zip(clock_us, (one, other), strict=True)]
    clocked = clock_us[0] != NO_TIME
    causes = [
        (one < 0, PairUse.NO_EVENT, lines["one"]),
        (other < 0, PairUse.NO_EVENT, lines["other"]),
        (one == other, PairUse.SAME_EVENT, lines["one"]),
        (place < 0, PairUse.NO_POSITION, lines["station"]),
        (
            place != _places(lines, as_times(origin_us[other]), places),
            PairUse.STATION_MOVED,
            lines["station"],
        ),
        (phase < 0, PairUse.UNPREDICTED, lines["phase"]),
        (~(lines["weight"] > 0), PairUse.NO_WEIGHT, None),
        (~clocked & lines["time_s"].isna(), PairUse.NO_CORRECTION, None),
        (np.isnan(events["x"][one]), PairUse.NO_EPICENTRE, lines["one"]),
        (np.isnan(events["x"][other]), PairUse.NO_EPICENTRE, lines["other"]),
        (clocked & (np.abs(travel_s[0]) > MAX_TRAVEL_S), PairUse.FAR_IN_TIME, lines["one"]),
        (clocked & (np.abs(travel_s[1]) > MAX_TRAVEL_S), PairUse.FAR_IN_TIME, lines["other"]),
    ]
    use = np.full(len(lines), PairUse.USED)
    name = np.full(len(lines), "", object)
    # The first cause that holds decides, so it is written last.
    for marks, cause, names in reversed(causes):
        rows = np.flatnonzero(marks)
        use[rows] = cause
        name[rows] = "" if names is None else names.to_numpy(object)[rows]
    pairs = np.zeros(len(lines), PAIR)
    pairs["one"] = one
    pairs["other"] = other
    pairs["place"] = place
    pairs["phase"] = phase
    pairs["time_s"] = np.where(clocked, travel_s[0] - travel_s[1], lines["time_s"])
    pairs["weight"] = lines["weight"]
    return pairs[use == PairUse.USED], pd.DataFrame({"line": lines["line"].to_numpy(), "use": use, "name": name})


def pairs_in_groups(pairs: Array, members: Array) -> tuple[Array, Array]:
    """The pairs once for each group that has both events, naming members by their row; and which pairs are in any."""
    rows = pd.DataFrame({"group": members["group"], "member": np.arange(len(members))})
    both = (
        pd.DataFrame({"pair": np.arange(len(pairs)), "one": pairs["one"], "other": pairs["other"]})
        .merge(rows.assign(one=members["event"]))
        .merge(rows.assign(other=members["event"]), on=["other", "group"])
        .sort_values(["group", "pair"])
    )
    placed = pairs[both["pair"].to_numpy()]
    placed["one"], placed["other"] = both["member_x"], both["member_y"]
    return placed, np.isin(np.arange(len(pairs)), both["pair"])


def unused_table(fates: pd.DataFrame, in_a_group: Array) -> pd.DataFrame:
    """The table `unused_differential_times`. `in_a_group` has a row for each usable line."""
    use = fates["use"].to_numpy(copy=True)
    use[np.flatnonzero(use == PairUse.USED)[~in_a_group]] = PairUse.NO_GROUP
    unused = fates.assign(reason=np.array(PairUse.texts(), object)[use])[use != PairUse.USED]
    return unused.groupby(["reason", "name"])["line"].agg(count="size", first_line="min").reset_index()
