"""What a task does with a partition, and with a batch of whole groups."""

import itertools
from collections.abc import Iterator

import numpy as np

from ttdist.core.reduction import Reduction, Spill, Values, joined, listed
from ttdist.core.types import Array, Columns
from ttdist.methods.locator import records as located
from ttdist.methods.locator.codes import IS_DEFINING, Use
from ttdist.methods.locator.inputs import explosions
from ttdist.methods.locator.located import Located
from ttdist.methods.relative.grouping import station_marks
from ttdist.methods.relative.picks import GroupPicks, Setting, prior_weights
from ttdist.methods.relative.records import READING
from ttdist.methods.relative.solve import solve_group
from ttdist.tables.frames import offsets_of

# A reading's final fit, on its way back to its partition.
FIT = np.dtype([("row", "i4"), ("fit", located.FIT)])


def _singles(found: Located) -> Values:
    picks, fits, readings = found.picks, found.fits, np.zeros(len(found.fits), READING)
    readings["member"], readings["row"], readings["details"] = found.event, np.arange(len(fits)), np.nan
    for name in ("place", "time_s", "hint", "precision", "excluded"):
        readings[name] = getattr(picks, name)
    readings["path_s"][: len(picks.path_s)], readings["details"][: len(picks.details)] = (
        picks.path_s,
        picks.details[:, :2],
    )
    readings["phase"], readings["prior_weight"], readings["sigma_s"] = (
        fits["phase"],
        prior_weights(fits),
        fits["sigma_s"],
    )
    used = (fits["weight"] > 0) & found.sound[found.event]
    return {
        "marks": station_marks(found.event[used], picks.place[used], len(found.events)),
        "rows": np.diff(picks.offsets),
        "ids": found.events["event_id"].to_numpy(str),
        "reported": np.stack([found.events[name].to_numpy(float) for name in ("latitude", "longitude", "depth_km")], 1),
        "reported_time": found.events["time"].to_numpy("datetime64[us]"),
        "explosion": explosions(found.events),
        "singles": found.solutions,
        "readings": Spill(readings, np.zeros(len(fits), np.int16), 1),
    }


_BY_EVENT = ("marks", "rows", "ids", "reported", "reported_time", "explosion", "singles")
SINGLES = Reduction(_singles, {**dict.fromkeys(_BY_EVENT, joined), "readings": listed})


def member_readings(readings: Array, event: Array) -> Array:
    """A partition's readings, once for each entry of `event`, whose place in it becomes their `member`."""
    first, stop = (np.searchsorted(readings["member"], event, side) for side in ("left", "right"))
    counts = stop - first
    rows = np.repeat(first - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
    taken = readings.view(f"V{READING.itemsize}")[rows].view(READING)
    taken["member"] = np.repeat(np.arange(len(event)), counts)
    return taken


def _groups(members: Array, readings: Array) -> Iterator[tuple[slice, Array]]:
    """Each group's rows among a batch's members, and its readings. These are sorted, and count members from 0."""
    edges = np.flatnonzero(np.diff(members["group"], prepend=-1, append=-1))
    offsets = offsets_of(readings["member"], len(members))
    for first, stop in itertools.pairwise(edges):
        rows = readings[offsets[first] : offsets[stop]].copy()
        rows["member"] -= first
        yield slice(first, stop), rows


def pairs_among(pairs: Array, members: slice) -> Array:
    """The pairs of a run of whole groups, which then count its members from 0."""
    among = pairs[(pairs["one"] >= members.start) & (pairs["one"] < members.stop)]
    among["one"] -= members.start
    among["other"] -= members.start
    return among


def solve_batch(setting: Setting, members: Array, readings: Array, pairs: Array) -> Columns:
    """`readings` and `pairs` name members by their row in the batch."""
    readings = readings.view(f"V{READING.itemsize}")[np.argsort(readings["member"], kind="stable")].view(READING)
    solved, identified = [], []
    for rows, group_readings in _groups(members, readings):
        found, again = solve_group(setting, members[rows], group_readings, pairs_among(pairs, rows))
        again["member"] += rows.start
        solved.append(found)
        identified.append(again)
    return {"solved": np.concatenate(solved), "readings": np.concatenate(identified)}


def finish_batch(setting: Setting, members: Array, readings: Array, origins: Array) -> Columns:
    """At the final origins: the groups' `terms`, the members' `solutions`, and the `fits` of those at home."""
    terms, solutions, fits, owners = [], [], [], []
    for rows, group_readings in _groups(members, readings):
        picks = GroupPicks(setting, group_readings, origins[rows])
        picks.reweigh()
        picks.reweigh()
        found, fitted = picks.identify(origins[rows])
        # The weights are those of the group's solution, where the phase is still the same.
        same = (fitted["phase"][picks.rows] == picks.phase) & IS_DEFINING[fitted["use"][picks.rows]]
        fitted["weight"][picks.rows[same]] = picks.weight[same]
        fitted["use"][picks.rows[same]] = np.where(picks.weight[same] > 0, Use.USED, Use.OUTLIER)
        home = members["home"][rows][group_readings["member"]]
        fits.append(np.zeros(home.sum(), FIT))
        fits[-1]["row"], fits[-1]["fit"] = group_readings["row"][home], fitted[home]
        owners.append(members["event"][rows][group_readings["member"][home]])
        terms.append(picks.terms())
        terms[-1]["group"] = members["group"][rows.start]
        solutions.append(found)
    whole = {"terms": terms, "solutions": solutions, "fits": fits, "events": owners}
    columns = {name: np.concatenate(parts) for name, parts in whole.items()}
    return columns | {"terms": columns["terms"][columns["terms"]["count"] > 0]}
