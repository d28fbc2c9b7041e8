"""Taking the amplitudes out of the store, and choosing events and thresholds for them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ttdist._files import Location
from ttdist._types import Array, Columns
from ttdist.earth.geodesy import geographic
from ttdist.earth.regions import AMPLITUDE_REGIONS
from ttdist.methods import inputs, thresholds
from ttdist.methods.amplitude_fit import READING
from ttdist.methods.amplitude_readings import FATES, select_amplitudes
from ttdist.methods.corrections import from_stations
from ttdist.methods.settings import Amplitudes, Locate
from ttdist.methods.statistics import bin_of
from ttdist.stages.job import Job, Workspace
from ttdist.stages.passes import share_places, shared_places, solutions_file, started_at
from ttdist.store import partitions, scratch
from ttdist.store.manifest import EventPartition
from ttdist.store.places import PLACING_COLUMNS

STAGE = "amplitudes"
_MIN_THRESHOLD_READINGS = 8
_THRESHOLD_ROWS = 2_000_000
_BUCKETS = 1024
_COLUMNS = ("reported_phase", "time", "amplitude_nm", "period_s", "magnitude_type", *PLACING_COLUMNS)


@dataclass(frozen=True)
class AmplitudeData:
    """`files` hold each partition's readings, whose events are the rows of `events` from `firsts` on."""

    events: pd.DataFrame
    files: list[str]
    firsts: Array
    thresholds: pd.DataFrame
    spans: str  # the shared file that leads from a place and a month to an estimated threshold

    def threshold_array(self, settings: Amplitudes) -> Array:
        """[row, (mean, spread)]. Least squares is the likelihood with thresholds far below every reading."""
        if settings.method == "least-squares":
            return np.tile([-100.0, 1.0], (len(self.thresholds), 1))
        return np.stack([self.thresholds["threshold"], self.thresholds["threshold_sd"].clip(thresholds.MIN_SD)], axis=1)


def gather_amplitudes(job: Job, settings: Amplitudes, given: pd.DataFrame | None) -> AmplitudeData:
    entries, places = job.manifest.by_event, share_places(job)
    previous = job.located or [""] * len(entries)
    codes = job.places.table["station"].to_numpy(str)
    given = thresholds.NONE_GIVEN if given is None else given[given["station"].isin(codes)]
    given = given.sort_values(["station", "first_month"], kind="stable").assign(source="given")
    spans = job.work.share(thresholds.spans_of(given, codes))
    calls = [(job.store, job.work, places, spans, settings, *pair) for pair in zip(entries, previous, strict=True)]
    sums, parts = job.engine.map_reduce("read amplitudes", _extract, calls, [entry.events for entry in entries])
    for fate, count in zip(FATES, sums["fates"].tolist(), strict=True):
        if count and fate != "used":
            job.outputs.note(STAGE, f"{count:,} amplitudes not used: {fate}")
    job.outputs.score(STAGE, {"readings": sums["fates"][0]})
    names = [name for name in parts[0] if name.startswith("event_")]
    events = pd.DataFrame({name[6:]: np.concatenate([part[name] for part in parts]) for name in names})
    spills = [job.work.file(str(part["spill"])) for part in parts], [part["index"] for part in parts]
    runs = [(job.work, places, run, settings) for run in scratch.runs_of(*spills)]
    estimated = pd.concat(job.engine.map("thresholds", _estimate, runs)).sort_values(["station", "first_month"])
    table = pd.concat([given.astype({"threshold": float, "threshold_sd": float}), estimated], ignore_index=True)
    shared = job.work.share(thresholds.spans_of(estimated, codes) | {"first_row": np.array(len(given))})
    firsts = np.cumsum([0, *(len(part["event_count"]) for part in parts)])
    return AmplitudeData(events, [str(part["file"]) for part in parts], firsts, table, shared)


def _extract(
    store: Location,
    work: Workspace,
    places_name: str,
    given: str,
    settings: Amplitudes,
    entry: EventPartition,
    previous: str,
) -> Columns:
    places, stations = shared_places(work, places_name)
    events = partitions.read_events(store, entry, "events", inputs.EVENT_COLUMNS)
    arrivals = partitions.read_events(store, entry, "arrivals", _COLUMNS)
    place = places.assign(events, arrivals, partitions.read_events(store, entry, "sites"))
    solutions = scratch.load(solutions_file(work, previous))["solutions"] if previous else None
    origins = started_at(inputs.start_records(events, Locate()), solutions)
    sources = inputs.xyz(origins)
    distance_deg = from_stations(stations, sources, np.array(arrivals["event"]), place)[0]
    table, fates = select_amplitudes(arrivals, place, distance_deg, settings.max_period_s)
    readings = np.zeros(len(table), READING)
    for name in table:
        readings[name] = table[name]
    readings["seed"] = inputs.reading_seeds(events["event_id"], readings["event"], readings["place"])
    month = events["time"].to_numpy().astype("datetime64[M]").astype(np.int64)
    readings["group"] = thresholds.rows_for(work.shared(given), readings["place"], month[readings["event"]])
    unknown = readings[readings["group"] < 0]
    binned = np.zeros(len(unknown), thresholds.BINNED)
    binned["station"] = pd.factorize(places.table["station"])[0][unknown["place"]]
    binned["period"] = (month[unknown["event"]] // 12 + 1970) // settings.threshold_years
    binned["bin"] = bin_of(unknown["value"], thresholds.EDGES)
    spill = f"{work.key(binned)}.thresholds.spill"
    return {
        "file": np.array(work.share({"readings": readings, "month": month})),
        "spill": np.array(spill),
        "index": scratch.spill(work.file(spill), binned, binned["station"] % _BUCKETS, _BUCKETS),
        "sum_fates": fates,
        "event_event_id": events["event_id"].to_numpy(str),
        "event_reported_mb": events["mb"].to_numpy(),
        "event_depth_km": origins["depth_km"],
        "event_region": AMPLITUDE_REGIONS.index(*geographic(np.nan_to_num(sources))),
        "event_count": np.bincount(readings["event"], minlength=len(events)),
    }


def _estimate(work: Workspace, places_name: str, slices: Sequence[scratch.Slice], settings: Amplitudes) -> pd.DataFrame:
    codes = shared_places(work, places_name)[0].table["station"].unique()
    amplitudes = scratch.read_slices(slices, thresholds.BINNED)
    return thresholds.estimate(amplitudes, codes, settings.threshold_years, settings.min_threshold_readings)


def load_readings(work: Workspace, file: str, spans: str, first: int) -> Array:
    """A partition's readings with their thresholds' rows, and their events numbered from `first`."""
    saved, table = scratch.load(work.file(file)), work.shared(spans)
    readings = saved["readings"]
    estimated = table["first_row"] + thresholds.rows_for(table, readings["place"], saved["month"][readings["event"]])
    readings["group"] = np.where(readings["group"] < 0, estimated, readings["group"])
    readings["event"] += first
    return readings


def choose_events(events: pd.DataFrame, settings: Amplitudes, depths_km: tuple[float, float], cap: int) -> Array:
    """Mark the largest events of each region within the limits; an event needs two readings to say anything."""
    depth = events["depth_km"]
    eligible = events["reported_mb"].between(settings.min_mb, settings.max_mb) & (events["count"] >= 2)
    ranked = events[eligible & (depth >= depths_km[0]) & (depth < depths_km[1])]
    ranked = ranked.sort_values(["reported_mb", "count", "event_id"], ascending=[False, False, True])
    return events.index.isin((ranked.groupby("region").head(cap) if cap else ranked).index)


def threshold_events(events: pd.DataFrame, settings: Amplitudes) -> Array:
    """Mark events of any size with enough readings to tell of thresholds, thinned evenly to bound the time."""
    chosen = (events["count"] >= _MIN_THRESHOLD_READINGS) & ~(events["reported_mb"] > settings.max_mb)
    share = _THRESHOLD_ROWS / max(events["count"][chosen].sum(), 1)
    return chosen.to_numpy() & (inputs.id_hashes(events["event_id"]) % 10**6 < share * 10**6)


def _components(one: Array, other: Array, size: int) -> Array:
    return connected_components(coo_array((np.ones(len(one), bool), (one, other)), (size, size)), directed=False)[1]


def _links(work: Workspace, file: str, chosen: Array, places: int) -> Columns:
    """Few links that join the same stations as the chosen events do, and one station of each event."""
    readings = scratch.load(work.file(file))["readings"]
    readings = readings[chosen[readings["event"]]]
    anchor = np.zeros(len(chosen), np.int64)
    anchor[readings["event"]] = readings["place"]
    label, heard = _components(readings["place"], anchor[readings["event"]], places), np.unique(readings["place"])
    return {"heard": heard, "joined": np.unique(label, return_index=True)[1][label[heard]], "anchor": anchor}


def largest_network(job: Job, data: AmplitudeData, chosen: Array) -> Array:
    """Keep the events of the largest set that shares stations: another set's terms have no common baseline with it."""
    places = len(job.places.table)
    calls = [
        (job.work, file, mask, places)
        for file, mask in zip(data.files, np.split(chosen, data.firsts[1:-1]), strict=True)
    ]
    parts = job.engine.map("connect stations", _links, calls)
    heard, joined, anchor = (np.concatenate([part[name] for part in parts]) for name in ("heard", "joined", "anchor"))
    label = _components(heard, joined, places)
    main = np.bincount(label[anchor[chosen]], data.events["count"][chosen], minlength=1).argmax()
    kept = chosen & (label[anchor] == main)
    if (kept != chosen).any():
        job.outputs.note(
            STAGE,
            f"the network is in {len(set(label[heard]))} disconnected parts; {(kept != chosen).sum():,} events and "
            f"{len(set(heard[label[heard] != main])):,} stations outside the largest give no terms",
        )
    return kept
