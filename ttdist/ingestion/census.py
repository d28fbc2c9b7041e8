"""Counts of what a store holds."""

from collections import Counter
from typing import Any

from ttdist.core.files import Location
from ttdist.formats.station_labels import with_labels_taken_apart
from ttdist.methods.places import PLACING_COLUMNS, Places, placing_counts
from ttdist.store import partitions
from ttdist.store.manifest import EventPartition
from ttdist.store.store import StoreReader
from ttdist.tables.frames import NO_TIME, microseconds


def census(where: Location, entry: EventPartition, places: Places) -> dict[str, int]:
    """Count a partition's readings by whether they have a time and a usable station."""
    events = partitions.read_events(where, entry, "events", ["time", "latitude", "longitude"])
    arrivals = partitions.read_events(where, entry, "arrivals", [*PLACING_COLUMNS, "time"])
    timed = int((microseconds(arrivals["time"]) != NO_TIME).sum())
    place = places.assign(events, arrivals, partitions.read_events(where, entry, "sites"))
    return {"readings with a time": timed, "readings without a time": len(arrivals) - timed, **placing_counts(place)}


def store_summary(store: StoreReader) -> dict[str, Any]:
    stations = store.frame("stations")
    places = Places.of(with_labels_taken_apart(stations))
    counts: Counter[str] = Counter()
    for entry in store._manifest.by_event:
        counts.update(census(store._where, entry, places))
    summary = store._outline() | counts
    if len(times := store.frame("events")["time"]):
        summary |= {"first event": times.min().isoformat(), "last event": times.max().isoformat()}
    return summary | {"stations": len(stations), "rejected lines": len(store.frame("rejects"))}
