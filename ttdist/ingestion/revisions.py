"""Telling new events from repeats, revisions and strangers with the same id."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.earth.geodesy import unit_vectors
from ttdist.formats.read.bulletin import Bulletin
from ttdist.formats.read.joining import joined_events
from ttdist.tables.declaration import is_blank
from ttdist.tables.frames import ID_TYPE, id_codes, microseconds, offsets_of
from ttdist.tables.schema import SINCE_FORMAT_2

KEY_COLUMNS = ("event_id", "agency", "time", "latitude", "longitude", "depth_km", "digest", "region", "file")
_SAME_EVENT_S = 600
_SAME_EVENT_DEG = 20
# A table without origins dates an event by its first pick, and one of late phases does so late.
_SAME_PICKS_S = 3600


def digests(bulletin: Bulletin) -> Array:
    """A hash of each event's origins, magnitudes and readings, whatever file they came from."""
    total = np.zeros(len(bulletin.events), np.uint64)
    hypocentres = bulletin.events[["time", "latitude", "longitude", "depth_km", "withdrawn"]].assign(
        event=np.arange(len(total))
    )
    for table in (hypocentres, bulletin.origins, bulletin.magnitudes, bulletin.arrivals):
        later = [name for name in table if name in SINCE_FORMAT_2]
        rows = pd.util.hash_pandas_object(table.drop(columns=["event", "line", *later], errors="ignore"), index=False)
        rows = rows.to_numpy()
        # A blank in a later column adds nothing, so that an event stored in format 1 is still known again.
        for name in (name for name in later if not is_blank(table[name])):
            rows = rows + _filled_hashes(table[name], rows) * np.uint64(2 * SINCE_FORMAT_2.index(name) + 3)
        np.add.at(total, table["event"].to_numpy(), rows)
    return total.view(np.int64)


def _filled_hashes(column: pd.Series, rows: Array) -> Array:
    """A hash of each value with its row's hash; 0 for a blank."""
    if column.dtype == ID_TYPE:
        codes, names = id_codes(column)
        hashes, filled = codes.astype(np.uint64), codes >= 0
        label = -1 - codes[~filled]
        hashes[codes < 0], filled[codes < 0] = pd.util.hash_array(names)[label], (names != "")[label]
    else:
        hashes = pd.util.hash_pandas_object(column, index=False).to_numpy()
        filled = (
            column.notna() if column.dtype.kind == "f" else column if column.dtype == bool else column != ""
        ).to_numpy()
    return pd.util.hash_array(hashes ^ rows) * filled


def event_keys(events: pd.DataFrame, arrival_event: Array) -> pd.DataFrame:
    """What the client needs to know of a partition's events."""
    readings = np.diff(offsets_of(arrival_event, len(events)))
    return events[list(KEY_COLUMNS)].assign(readings=readings, partial=events.get("partial", False))


def sameness(keys: pd.DataFrame) -> Callable[[int, int], bool]:
    """Tells whether two rows with one id are one event: of equal or unknown agencies, and with close origins."""
    agency, digest = (keys[column].to_numpy(object) for column in ("agency", "digest"))
    time_us, vectors = microseconds(keys["time"]), unit_vectors(keys["latitude"], keys["longitude"])

    def same(old: int, new: int) -> bool:
        if agency[old] != agency[new] and agency[old] and agency[new]:
            return False
        apart_deg = 0.0 if digest[old] == digest[new] else _apart_deg(vectors[old], vectors[new])
        allowed_s = _SAME_PICKS_S if np.isnan(apart_deg) else _SAME_EVENT_S
        return abs(time_us[old] - time_us[new]) <= allowed_s * 1e6 and not apart_deg > _SAME_EVENT_DEG

    return same


def _apart_deg(one: Array, other: Array) -> float:
    return math.degrees(math.acos(np.clip(one @ other, -1, 1)))


def _namesakes(keys: pd.DataFrame) -> Iterator[tuple[str, list[int]]]:
    shared = np.flatnonzero(keys["event_id"].duplicated(keep=False))
    for event_id, members in keys.iloc[shared].groupby("event_id", sort=False).indices.items():
        yield str(event_id), shared[members].tolist()


def parts_to_join(keys: pd.DataFrame, first_new: int, *, merge: bool) -> list[list[int]]:
    """Groups of rows that are parts of one event, and not versions of it; a stored row comes first.

    New rows join if one comes from a table of picks or has no readings. A new event without readings joins the stored
    one that has them. With `merge`, all that are one event join.
    """
    same, groups = sameness(keys), []
    readings, digest = keys["readings"].to_numpy(), keys["digest"].to_numpy()
    incomplete = keys["partial"].to_numpy(bool) | (readings == 0) | merge
    for _, rows in _namesakes(keys):
        events: list[list[int]] = []
        for row in (row for row in rows if row >= first_new):
            parts = next((parts for parts in events if same(parts[0], row)), None)
            if parts is None:
                events.append([row])
            elif digest[row] in digest[parts] and len(parts) == 1:
                continue
            elif incomplete[row] or incomplete[parts].any():
                parts.append(row)
            else:
                parts[:] = [row]
        for parts in events:
            stored = next((old for old in rows if old < first_new and same(old, parts[0])), None)
            if stored is not None and readings[stored] and (merge or not readings[parts].any()):
                parts = parts if digest[stored] == digest[parts[0]] and len(parts) == 1 else [stored, *parts]
            groups += [parts] * (len(parts) > 1)
    return groups


@dataclass
class Verdict:
    """Rows of the keys to drop, rows to rename, and how many new events met each fate."""

    dropped: list[int] = field(default_factory=list)
    renamed: dict[int, str] = field(default_factory=dict)
    replaced: list[tuple[int, int]] = field(default_factory=list)  # an older version, and the one that stands
    counts: Counter[str] = field(default_factory=Counter)


def reconcile(keys: pd.DataFrame, first_new: int) -> Verdict:
    """Apply the rule for equal ids to the stored events and the new ones after them, in order.

    `keys` has each event's id as read, its `name` in the store, and whether that copy is `damaged`.
    Two events are one if their ids are equal, their agencies are equal or unknown, and their origins are close.
    Then the later replaces the earlier, unless that is the same and sound. Otherwise the later is stored as id@agency.
    """
    verdict = Verdict()
    agency, digest, name, region = (keys[column].to_numpy(object) for column in ("agency", "digest", "name", "region"))
    same, taken, damaged = sameness(keys), set(name), keys["damaged"].to_numpy()

    def unchanged(old: int, new: int) -> bool:
        return digest[old] == digest[new] and region[new] in (region[old], "") and same(old, new)

    for event_id, rows in _namesakes(keys):
        live = [row for row in rows if row < first_new]
        stored = list(live)
        for row in rows[len(live) :]:
            twin = next((old for old in live if same(old, row)), None)
            if twin is None:
                if live:
                    verdict.renamed[row] = _free_name(f"{event_id}@{agency[row] or 'other'}", taken)
                    verdict.counts["renamed"] += 1
                live.append(row)
                continue
            # Of equal versions the one in the store stays, so that the same ingest twice changes nothing.
            equal = next((old for old in (*stored, twin) if unchanged(old, row)), None)
            if equal is not None and damaged[equal]:
                verdict.counts["repaired" if equal == twin else "repeated"] += 1
                equal = None
            else:
                verdict.counts["repeated" if equal == twin else "revised"] += 1
            if equal is None and (twin_name := verdict.renamed.get(twin, name[twin])) != event_id:
                verdict.renamed[row] = twin_name
            live[live.index(twin)] = row if equal is None else equal
        for old in sorted(set(rows) - set(live)):
            verdict.dropped.append(old)
            verdict.replaced += [(old, new) for new in live if digest[new] != digest[old] and same(old, new)][:1]
    return verdict


def without_repeats(bulletin: Bulletin) -> Bulletin:
    """What one ingest into an empty store would keep of a bulletin."""
    if bulletin.events["event_id"].is_unique:
        return bulletin

    def keys_of(whole: Bulletin) -> pd.DataFrame:
        keys = event_keys(whole.events.assign(digest=digests(whole)), whole.arrivals["event"].to_numpy())
        return keys.assign(name=keys["event_id"], damaged=False)

    if groups := parts_to_join(keys_of(bulletin), 0, merge=False):
        rows, group = np.concatenate(groups), np.repeat(np.arange(len(groups)), list(map(len, groups)))
        joined = joined_events(bulletin.take(rows), group, np.arange(len(rows)), keep_repeats=False)
        others = bulletin.take(np.setdiff1d(np.arange(len(bulletin.events)), rows))
        bulletin = replace(Bulletin.join([others, joined]), rejects=bulletin.rejects)
    verdict, events = reconcile(keys_of(bulletin), 0), bulletin.events.copy()
    events.loc[list(verdict.renamed), "event_id"] = list(verdict.renamed.values())
    return replace(bulletin, events=events).take(np.setdiff1d(np.arange(len(events)), verdict.dropped))


def _free_name(wanted: str, taken: set[str]) -> str:
    name, number = wanted, 1
    while name in taken:
        number += 1
        name = f"{wanted}{number}"
    taken.add(name)
    return name
