"""Making one event of several records: those of one id, or one earthquake under two ids."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.formats.read.bulletin import Bulletin, event_magnitudes, is_from_table
from ttdist.ingestion.keys import digests, is_dated_by_pick
from ttdist.ingestion.replacing import Fate, replacements
from ttdist.tables.frames import as_coded, coded, labels, microseconds

_ORIGIN = ("time", "latitude", "longitude", "depth_km", "depth_held", "epicentre_held", "author", "part")
# A reading that comes again without one of these keeps it, together with the columns that describe it.
_MEASUREMENTS = {
    "amplitude_nm": ("period_s", "magnitude_type", "amplitude_excluded"),
    **dict.fromkeys(("time_uncertainty_s", "back_azimuth_deg", "slowness_s_per_deg", "snr"), ()),
}


class Joined(NamedTuple):
    """An event for each group, and an account of each record."""

    events: Bulletin
    # `stands`: the event is just this record. `revises`: it replaces readings. `dropped`: its readings that are lost.
    # `left`: those that stay, though a table has replaced most.
    account: pd.DataFrame


def joined(records: Bulletin, group: Array, parts: Array, *, merge: bool) -> Joined:
    """Join the records of each `group`, numbered from 0. They lie together, in the order in which they came.

    `parts` names the part of a merged event that a record is of, and is otherwise empty.
    """
    own_digests = digests(records)
    records = _labelled(records, parts, _sources(records.events, group))
    has_origin = _has_origin(records)
    events = records.events
    found = replacements(records, group, merge=merge)
    owner = records.arrivals["event"].to_numpy()
    arrivals = _with_earlier_measurements(records.arrivals, found.repeats)[found.fate == Fate.KEPT]
    renewing = events[found.is_edition & has_origin]
    origins = _not_renewed(records.origins, renewing, group)
    magnitudes = _not_renewed(records.magnitudes, renewing, group)
    origins = _standing_origins(origins, has_origin[origins["event"]], group)
    magnitudes = magnitudes[_is_latest(magnitudes, group, ["author", "magnitude_type"])]
    standing = replace(records, origins=origins, magnitudes=magnitudes, arrivals=arrivals)

    # A revision of one part of a merged event moves its start only if that part gave it.
    part = events["part"].to_numpy(object)
    first = np.unique(group, return_index=True)[1]
    leading = part[first][group]
    rank = np.where((part == leading) | (leading == ""), np.arange(len(group)), -1)
    whole = _withdrawn(_as_one(standing, group, rank, has_origin), standing, group)
    own = np.flatnonzero(parts == "")
    whole.events["agency"] = _last_said(events["agency"], own, group, first)

    region = events["region"].to_numpy(object)
    account = {
        "stands": (own_digests == digests(whole)[group]) & (region == whole.events["region"].to_numpy(object)[group]),
        "revises": found.replaces_any,
        "dropped": np.bincount(owner[found.fate == Fate.DROPPED], minlength=len(group)),
        "left": _left_by_last_table(records, group, found.fate),
    }
    return Joined(whole, pd.DataFrame(account))


def merged(records: Bulletin, group: Array, parts: Array) -> Bulletin:
    """An event for each `group` with all that its records hold. The best recorded one gives the origin."""
    readings = np.bincount(records.arrivals["event"], minlength=len(group))
    return _as_one(_labelled(records, parts, records.events["source"].array), group, readings, _has_origin(records))


def _has_origin(records: Bulletin) -> Array:
    """Mark the records with an epicentre and an origin time. The others' origins only stand in for one."""
    return records.events["latitude"].notna().to_numpy() & ~is_dated_by_pick(records)


def _sources(events: pd.DataFrame, group: Array) -> pd.Categorical:
    """Each record's source. 0.1.0 kept none, so its records take that of a later record from the same file."""
    source = events["source"].astype(object)
    known = source.where(source != "").groupby([group, events["file"].astype(object)]).transform("first")
    return as_coded(source.where(source != "", known))


def _standing_origins(origins: pd.DataFrame, real: Array, group: Array) -> pd.DataFrame:
    """An author's later origin replaces the earlier. One without an author replaces its copies and its source's own."""
    maker = origins["author"].astype(object).where(origins["author"] != "", origins["source"].astype(object))
    marked = origins.assign(maker=maker, real=real)
    kept = _is_latest(marked, group, ["maker", "centroid", "real"])
    kept &= _is_latest(marked, group, ["author", "time", "latitude", "longitude", "depth_km", "real"])
    return origins[kept | ~real]


def _left_by_last_table(records: Bulletin, group: Array, fate: Array) -> Array:
    """The readings of each record that its event's last record, if a table, leaves while most are replaced."""
    last = (np.searchsorted(group, group, "right") - 1).astype(np.int64)
    owner = records.arrivals["event"].to_numpy()
    by_table = is_from_table(records.events)[last]
    same_part = records.arrivals["part"].to_numpy(object) == records.events["part"].to_numpy(object)[last[owner]]
    kept, replaced = (
        np.bincount(owner[same_part & (fate == one)], minlength=len(group)) for one in (Fate.KEPT, Fate.REPLACED)
    )
    return np.where(by_table & (replaced > kept), kept, 0)


def _labelled(records: Bulletin, parts: Array, sources: pd.Categorical) -> Bulletin:
    """With a source and a part on every row. The store leaves them empty where they are those of the event."""
    given = {"source": sources, "part": as_coded(parts)}

    def filled(rows: pd.DataFrame, owner: Array) -> pd.DataFrame:
        return rows.assign(**{name: _or_else(rows[name], values[owner]) for name, values in given.items()})

    tables = {name: getattr(records, name) for name in ("origins", "magnitudes", "arrivals")}
    tables = {name: filled(rows, rows["event"].to_numpy()) for name, rows in tables.items()}
    events = records.events.assign(part=_or_else(records.events["part"], given["part"]))
    return replace(records, events=events, **tables)


def _or_else(texts: pd.Series, others: pd.Categorical) -> pd.Categorical:
    known = labels(texts)
    codes = np.where(texts == "", others.codes.astype(np.int32) + len(known), texts.array.codes)
    return coded(codes, np.append(known, others.categories.to_numpy(object)))


def _with_earlier_measurements(arrivals: pd.DataFrame, repeats: Array) -> pd.DataFrame:
    arrivals = arrivals.copy()
    for name, described_by in _MEASUREMENTS.items():
        missing = arrivals[name].isna().to_numpy()
        donor = np.arange(len(arrivals))
        while len(rows := np.flatnonzero(missing[donor] & (repeats[donor] >= 0))):
            donor[rows] = repeats[donor[rows]]
        donor = np.where(missing[donor], np.arange(len(arrivals)), donor)
        for column in (name, *described_by):
            arrivals[column] = arrivals[column].array.take(donor)
    return arrivals


def _not_renewed(rows: pd.DataFrame, renewing: pd.DataFrame, group: Array) -> pd.DataFrame:
    """Without the origins or magnitudes of which a later record is a new edition."""
    if renewing.empty:
        return rows
    keys = ["group", "part", "source"]
    editions = renewing.assign(group=group[renewing.index], by=renewing.index)
    # 0.1.0 kept no sources, so any bulletin may have given a row without one.
    bulletins = editions[~is_from_table(editions)]
    last = pd.concat([editions, bulletins.assign(source="")])[[*keys, "by"]].astype({"part": object, "source": object})
    last = last.groupby(keys, as_index=False)["by"].max()
    owners = rows.assign(group=group[rows["event"]])[keys].astype({"part": object, "source": object})
    return rows[~(owners.merge(last, how="left")["by"].to_numpy() > rows["event"].to_numpy())]


def _is_latest(rows: pd.DataFrame, group: Array, alike: list[str]) -> pd.Series:
    """Of the origins or magnitudes of one kind, mark those of the last record that has any."""
    record = rows["event"]
    kinds = [pd.Series(group[record], rows.index), *(rows[name] for name in ("part", *alike))]
    return record == record.groupby(kinds, observed=True, dropna=False).transform("max")


def _as_one(records: Bulletin, group: Array, rank: Array, has_origin: Array) -> Bulletin:
    """An event for each group, under the id of its first record.

    It starts from the origin of highest `rank`, or else from the earliest stand-in, one with an epicentre if any has.
    """
    events = records.events
    placed = events["latitude"].notna().to_numpy()
    order = np.lexsort([np.where(has_origin, rank, -microseconds(events["time"])), placed, has_origin])
    head = np.zeros(group.max() + 1, int)
    head[group[order]] = order
    table = events.iloc[np.unique(group, return_index=True)[1]].reset_index(drop=True)
    for name in _ORIGIN:
        table[name] = events[name].array[head]
    for name in ("region", "event_type"):
        table[name] = _last_said(events[name], order, group, head)
    table["source"] = as_coded(np.full(len(table), ""))

    def gathered(rows: pd.DataFrame) -> pd.DataFrame:
        return rows.assign(event=group[rows["event"]].astype(np.int32)).reset_index(drop=True)

    origins = records.origins[(has_origin | events.index.isin(head))[records.origins["event"]]]
    magnitudes = gathered(records.magnitudes)
    sizes = event_magnitudes({name: rows.to_numpy() for name, rows in magnitudes.items()}, np.asarray(table["author"]))
    return Bulletin(table.assign(**sizes), gathered(origins), magnitudes, gathered(records.arrivals), records.rejects)


def _last_said(texts: pd.Series, order: Array, group: Array, head: Array) -> pd.Categorical:
    """Each group's last text in this order that is not empty."""
    said = order[(texts != "").to_numpy()[order]]
    row = head.copy()
    row[group[said]] = said
    return texts.array[row]


def _withdrawn(whole: Bulletin, records: Bulletin, group: Array) -> Bulletin:
    """The last record that is no table says whether an event is withdrawn, since a table cannot say so.

    A withdrawn part of a merged event has its readings switched off and its origins rejected. The event stands as long
    as any origin does.
    """
    events = records.events.assign(event=group)
    saying = events[~is_from_table(events)]
    last = saying.drop_duplicates(["event", "part"], keep="last")
    gone = last[last["withdrawn"]]
    gone_parts = pd.MultiIndex.from_frame(gone.loc[gone["part"] != "", ["event", "part"]].astype(object))

    def is_gone(rows: pd.DataFrame) -> Array:
        return pd.MultiIndex.from_frame(rows[["event", "part"]]).isin(gone_parts)

    origins, arrivals = whole.origins, whole.arrivals
    if len(gone_parts):
        origins = origins.assign(rejected=origins["rejected"] | is_gone(origins))
        flags = {name: arrivals[name] | is_gone(arrivals) for name in ("excluded", "amplitude_excluded")}
        arrivals = arrivals.assign(**flags)
    index = whole.events.index
    is_merged = index.isin(events["event"][events["part"] != ""])
    withdrawn = np.where(is_merged, ~index.isin(origins["event"][~origins["rejected"]]), index.isin(gone["event"]))
    return replace(whole, events=whole.events.assign(withdrawn=withdrawn), origins=origins, arrivals=arrivals)
