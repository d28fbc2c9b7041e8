"""Regrouping new readings from events to stations, through working files."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ttdist.core.files import Location
from ttdist.core.types import Array
from ttdist.execution.engine import Engine
from ttdist.store import partitions, scratch
from ttdist.store.manifest import EventPartition, StationPartition
from ttdist.tables.frames import coded, labels

_VALUES = [("time", "M8[us]"), ("amplitude_nm", "f4"), ("period_s", "f4"), ("precision", "i1")]
_RECORD = np.dtype([("event", "i4"), ("site", "i4"), ("phase", "i4"), *_VALUES])


def _names_file(spill: Location) -> Location:
    return Location(f"{spill.url}.names")


def spill_readings(where: Location, arrivals: pd.DataFrame, codes: Array) -> Array:
    """Write a partition's readings sorted by station bucket; `codes` names its sites."""
    records = np.empty(len(arrivals), _RECORD)
    for name in ("event", "site", *(name for name, _ in _VALUES)):
        records[name] = arrivals[name].to_numpy()
    records["phase"] = arrivals["reported_phase"].array.codes
    bucket = partitions.station_bucket(codes)
    names = {"station": codes.astype(str), "bucket": bucket, "phase": labels(arrivals["reported_phase"]).astype(str)}
    scratch.save(_names_file(where), names)
    return scratch.spill(where, records, bucket[records["site"]], partitions.STATION_BUCKETS)


def _live_records(piece: scratch.Slice, entry: EventPartition) -> Array:
    """A copy that may be changed, without the readings of dropped events."""
    records = piece.read(_RECORD)
    if entry.dropped:
        return records[partitions.live_events(entry)[records["event"]]]
    return records.copy()


def _gather(
    store: Location,
    prefix: str,
    buckets: tuple[int, int],
    slices: Sequence[scratch.Slice],
    entries: Sequence[EventPartition],
) -> StationPartition:
    """One station partition from its slice of each spill. Sites and phases are renumbered to follow on."""
    first_bucket, stop_bucket = buckets
    parts, keys, stations, phases = [], [], [], []
    station_count = phase_count = 0
    for piece, entry in zip(slices, entries, strict=True):
        records = _live_records(piece, entry)
        names = scratch.load(_names_file(piece.where))
        ours = (names["bucket"] >= first_bucket) & (names["bucket"] < stop_bucket)
        records["site"] = (np.cumsum(ours) - 1 + station_count)[records["site"]]
        records["phase"] += phase_count
        station_count += int(ours.sum())
        phase_count += len(names["phase"])
        # NumPy joins and reorders plain bytes faster than records.
        parts.append(records.view(f"V{_RECORD.itemsize}"))
        keys.append(records["event"] + np.int64(entry.first_key))
        stations.append(names["station"][ours])
        phases.append(names["phase"])
    raw = np.concatenate(parts)
    station = coded(raw.view(_RECORD)["site"], np.concatenate(stations))
    order = np.argsort(station.codes, kind="stable")
    records = raw[order].view(_RECORD)
    columns = {
        "station": station[order],
        "event_key": np.concatenate(keys)[order],
        "reported_phase": coded(records["phase"], np.concatenate(phases)),
        **{name: records[name] for name, _ in _VALUES},
    }
    return partitions.write_stations(store, prefix, pd.DataFrame(columns), buckets)


def write_by_station(
    engine: Engine,
    store: Location,
    prefix: str,
    entries: Sequence[EventPartition],
    spills: Sequence[tuple[Location, Array]],
) -> list[StationPartition]:
    if not entries:
        return []
    runs = scratch.regroup([file for file, _ in spills], [index for _, index in spills])
    return engine.map("by station", _gather, [(store, prefix, buckets, slices, entries) for buckets, slices in runs])
