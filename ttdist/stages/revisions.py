"""Telling new events from repeats, revisions and strangers with the same id."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ttdist._frames import ID_TYPE, id_codes, microseconds, offsets_of
from ttdist._tables import is_blank
from ttdist._types import Array
from ttdist.earth.geodesy import distance_azimuth, unit_vectors
from ttdist.formats.read.bulletin import Bulletin
from ttdist.schema import SINCE_FORMAT_2

KEY_COLUMNS = ("event_id", "agency", "time", "latitude", "longitude", "digest")
_SAME_EVENT_S = 600
_SAME_EVENT_DEG = 20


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
    return events[list(KEY_COLUMNS)].assign(readings=np.diff(offsets_of(arrival_event, len(events))))


@dataclass
class Verdict:
    """Rows of the keys to drop, rows to rename, and how many new events met each fate."""

    dropped: list[int] = field(default_factory=list)
    renamed: dict[int, str] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)


def reconcile(keys: pd.DataFrame, first_new: int) -> Verdict:
    """Apply the rule for equal ids to the stored events and the new ones after them, in order.

    `keys` has each event's id as read, its `name` in the store, and whether that copy is `damaged`.
    Two events are one if their ids are equal, their agencies are equal or unknown, and their origins are close.
    Then the later replaces the earlier, unless that is the same and sound. Otherwise the later is stored as id@agency.
    """
    verdict = Verdict()
    shared = np.flatnonzero(keys["event_id"].duplicated(keep=False))
    agency, digest, name = (keys[column].to_numpy(object) for column in ("agency", "digest", "name"))
    time_us, vectors = microseconds(keys["time"]), unit_vectors(keys["latitude"], keys["longitude"])
    taken, damaged = set(name), keys["damaged"].to_numpy()

    def same(old: int, new: int) -> bool:
        if (agency[old] != agency[new] and agency[old] and agency[new]) or abs(
            time_us[old] - time_us[new]
        ) > _SAME_EVENT_S * 1e6:
            return False
        return digest[old] == digest[new] or not distance_azimuth(vectors[old], vectors[new])[0] > _SAME_EVENT_DEG

    for event_id, members in keys.iloc[shared].groupby("event_id", sort=False).indices.items():
        rows = shared[members].tolist()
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
            equal = next((old for old in (*stored, twin) if digest[old] == digest[row] and same(old, row)), None)
            if equal is not None and damaged[equal]:
                verdict.counts["repaired" if equal == twin else "repeated"] += 1
                equal = None
            else:
                verdict.counts["repeated" if equal == twin else "revised"] += 1
            if equal is None and (twin_name := verdict.renamed.get(twin, name[twin])) != event_id:
                verdict.renamed[row] = twin_name
            live[live.index(twin)] = row if equal is None else equal
        verdict.dropped += sorted(set(rows) - set(live))
    return verdict


def without_repeats(bulletin: Bulletin) -> Bulletin:
    """What one ingest into an empty store would keep of a bulletin."""
    if bulletin.events["event_id"].is_unique:
        return bulletin
    events = bulletin.events.assign(digest=digests(bulletin), name=bulletin.events["event_id"], damaged=False)
    verdict = reconcile(events, 0)
    events.loc[list(verdict.renamed), "event_id"] = list(verdict.renamed.values())
    return replace(bulletin, events=events[list(bulletin.events)]).only(~events.index.isin(verdict.dropped))


def _free_name(wanted: str, taken: set[str]) -> str:
    name, number = wanted, 1
    while name in taken:
        number += 1
        name = f"{wanted}{number}"
    taken.add(name)
    return name
