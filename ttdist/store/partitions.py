"""Writing and reading the partitions of a store."""

import uuid
import zlib
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ttdist.core.errors import StoreError
from ttdist.core.files import Location
from ttdist.core.types import Array
from ttdist.store.manifest import EventPartition, SelectedPartition, StationPartition
from ttdist.store.tables import ensure_group, fault_of, read_table, write_table
from ttdist.tables.schema import PROVENANCE, SINCE_FORMAT_2, STORE

EVENT_TABLES = ("events", "origins", "magnitudes", "arrivals", "sites")
STATION_BUCKETS = 4096
_STATION_CHUNK_ROWS = 2**18


def unique_name(prefix: str) -> str:
    """A name no other task uses, not even a retry of the same one."""
    return f"{prefix}-{uuid.uuid4().hex[:10]}"


def station_bucket(codes: Sequence[str] | Array) -> Array:
    return np.array([zlib.crc32(code.encode()) % STATION_BUCKETS for code in codes], np.int16)


def write_events(store: Location, prefix: str, tables: Mapping[str, pd.DataFrame]) -> EventPartition:
    name = unique_name(prefix)
    where = store / "by_event" / name
    ensure_group(where)
    checksums = {
        table: write_table(where / table, STORE[table], tables[table], optional=(*SINCE_FORMAT_2, *PROVENANCE))
        for table in EVENT_TABLES
    }
    where.flush()
    return EventPartition(name, checksums, len(tables["events"]), len(tables["arrivals"]))


def read_events(
    store: Location, entry: EventPartition, table: str, columns: Sequence[str] | None = None
) -> pd.DataFrame:
    """A table of an event partition without its dropped events; `event` counts the events that are left."""
    owned = table not in ("events", "sites")
    by_station = table == "arrivals" and isinstance(entry, SelectedPartition)
    wanted = [*columns, "event", *["site"] * by_station] if owned and columns else columns or STORE[table].names
    frame = read_table(store / "by_event" / entry.name / table, STORE[table], entry.checksums[table], wanted)
    if table == "events" and "event_id" in frame and entry.renamed:
        ids = frame["event_id"].to_numpy(object, copy=True)
        ids[list(map(int, entry.renamed))] = list(entry.renamed.values())
        frame["event_id"] = pd.Series(ids, dtype=object)
    if by_station:
        frame = frame[heard_sites(store, entry).notna().to_numpy()[frame["site"]]].reset_index(drop=True)
    if table == "sites" or not entry.dropped:
        return frame
    live = live_events(entry)
    frame = frame[live[frame["event"]] if owned else live].reset_index(drop=True)
    if owned:
        frame["event"] = (np.cumsum(live, dtype=np.int32) - 1)[frame["event"]]
    return frame


def heard_sites(store: Location, entry: EventPartition) -> pd.Series:
    """The code of each of a partition's sites; missing where a view leaves the station out."""
    codes = read_events(store, entry, "sites", ["station"])["station"]
    return codes.where(codes.isin(entry.stations)) if isinstance(entry, SelectedPartition) else codes


def live_events(entry: EventPartition) -> Array:
    live = np.ones(entry.events, bool)
    live[entry.dropped] = False
    return live


def write_stations(store: Location, prefix: str, frame: pd.DataFrame, buckets: tuple[int, int]) -> StationPartition:
    name = unique_name(prefix)
    where = store / "by_station" / name
    checksum = write_table(where, STORE["station_arrivals"], frame, _STATION_CHUNK_ROWS)
    where.flush()
    return StationPartition(name, checksum, len(frame), list(buckets))


def read_stations(store: Location, entry: StationPartition, station: str | None = None) -> pd.DataFrame:
    """A station partition's readings, or only the chunks that hold one station's."""
    where, table = store / "by_station" / entry.name, STORE["station_arrivals"]
    rows = None
    if station is not None:
        hits = np.flatnonzero(read_table(where, table, entry.checksum, ["station"])["station"] == station)
        rows = slice(int(hits[0]), int(hits[-1]) + 1) if len(hits) else slice(0, 0)
    return read_table(where, table, entry.checksum, rows=rows)


def event_faults(store: Location, entry: EventPartition) -> dict[str, str]:
    """What is wrong with each damaged table of an event partition."""
    where = store / "by_event" / entry.name
    faults = {table: fault_of(where / table, STORE[table], checksum) for table, checksum in entry.checksums.items()}
    return {table: fault for table, fault in faults.items() if fault}


def station_fault(store: Location, entry: StationPartition) -> str:
    return fault_of(store / "by_station" / entry.name, STORE["station_arrivals"], entry.checksum)


def source_files(store: Location, entry: EventPartition) -> str:
    """The files that a partition was read from, in words."""
    try:
        files = read_events(store, entry, "events", ["file"])["file"].unique().tolist()
    except StoreError:
        return "the same bulletins, together as before,"
    return ", ".join(files[:5]) + (f" and {len(files) - 5:,} more files" if len(files) > 5 else "")
