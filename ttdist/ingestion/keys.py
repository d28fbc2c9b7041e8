"""What the command knows of each event, to tell new ones from repeats and revisions."""

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.formats.read.bulletin import Bulletin
from ttdist.tables.declaration import is_blank
from ttdist.tables.frames import ID_TYPE, id_codes, microseconds, offsets_of
from ttdist.tables.schema import PROVENANCE, SINCE_FORMAT_2

KEY_COLUMNS = (
    "event_id",
    "agency",
    "time",
    "latitude",
    "longitude",
    "depth_km",
    "digest",
    "region",
    "file",
    "withdrawn",
    "source",
)


def digests(bulletin: Bulletin) -> Array:
    """A hash of each event's origins, magnitudes and readings, whatever file they came from."""
    total = np.zeros(len(bulletin.events), np.uint64)
    hypocentres = bulletin.events[["time", "latitude", "longitude", "depth_km", "withdrawn"]].assign(
        event=np.arange(len(total))
    )
    for table in (hypocentres, bulletin.origins, bulletin.magnitudes, bulletin.arrivals):
        later = [name for name in table if name in SINCE_FORMAT_2]
        rows = pd.util.hash_pandas_object(
            table.drop(columns=["event", "line", *PROVENANCE, *later], errors="ignore"), index=False
        )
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
    return events[list(KEY_COLUMNS)].assign(readings=readings)


def first_picks_us(readings: pd.DataFrame, events: int) -> Array:
    """The time of each event's first pick, or NO_TIME. A table without origin times dates its events by these."""
    return microseconds(readings.groupby("event")["time"].min().reindex(range(events)))


def is_dated_by_pick(bulletin: Bulletin) -> Array:
    """Mark the events whose time is that of their first pick, for want of an origin time."""
    return microseconds(bulletin.events["time"]) == first_picks_us(bulletin.arrivals, len(bulletin.events))
