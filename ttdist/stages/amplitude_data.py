"""Taking the amplitudes out of the store, and choosing events and thresholds for them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ttdist.core.files import Location
from ttdist.core.reduction import Reduction, Values, added, joined, listed
from ttdist.core.types import Array, Columns
from ttdist.execution.checkpoints import Workspace
from ttdist.methods.amplitudes import selection, thresholds
from ttdist.methods.amplitudes.readings import FATES, partition_amplitudes
from ttdist.methods.amplitudes.settings import Amplitudes
from ttdist.methods.locator import inputs
from ttdist.methods.locator.partition import started_at
from ttdist.methods.locator.settings import Locate
from ttdist.stages.job import Job
from ttdist.stages.passes import placed, share_places, shared_places, solutions_file
from ttdist.store import partitions, scratch
from ttdist.store.manifest import EventPartition
from ttdist.tables.frames import rows_of, to_records

STAGE = "amplitudes"
_BUCKETS = 1024
_COLUMNS = (
    "reported_phase",
    "time",
    "amplitude_nm",
    "period_s",
    "magnitude_type",
    "excluded",
    "amplitude_excluded",
    "site",
)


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
    merge = {"fates": added, "events": joined, **dict.fromkeys(("file", "spill", "index", "size"), listed)}
    sums = job.engine.reduce("read amplitudes", Reduction(_extract, merge), calls, [entry.events for entry in entries])
    for fate, count in zip(FATES, sums["fates"].tolist(), strict=True):
        if count and fate != "used":
            job.outputs.note(STAGE, f"{count:,} amplitudes not used: {fate}")
    job.outputs.score(STAGE, {"readings": sums["fates"][0]})
    spills = [job.work.file(name) for name in sums["spill"]], sums["index"]
    runs = [(job.work, places, run, settings) for run in scratch.runs_of(*spills)]
    estimated = pd.concat(job.engine.map("thresholds", _estimate, runs)).sort_values(["station", "first_month"])
    table = pd.concat([given.astype({"threshold": float, "threshold_sd": float}), estimated], ignore_index=True)
    shared = job.work.share(thresholds.spans_of(estimated, codes) | {"first_row": np.array(len(given))})
    return AmplitudeData(pd.DataFrame(sums["events"]), sums["file"], np.cumsum([0, *sums["size"]]), table, shared)


def _extract(
    store: Location,
    work: Workspace,
    places_name: str,
    given: str,
    settings: Amplitudes,
    entry: EventPartition,
    previous: str,
) -> Values:
    places, stations = shared_places(work, places_name)
    events = partitions.read_events(store, entry, "events", inputs.EVENT_COLUMNS)
    arrivals = partitions.read_events(store, entry, "arrivals", _COLUMNS)
    place = placed(work, places_name, store, entry)
    solutions = scratch.load(solutions_file(work, previous))["solutions"] if previous else None
    origins = started_at(inputs.start_records(events, Locate()), solutions)
    readings, described, fates = partition_amplitudes(events, arrivals, place, stations, origins, settings)
    month = events["time"].to_numpy().astype("datetime64[M]").astype(np.int64)
    readings["group"] = thresholds.rows_for(work.shared(given), readings["place"], month[readings["event"]])
    station = pd.factorize(places.table["station"])[0]
    binned = thresholds.binned_amplitudes(readings[readings["group"] < 0], station, month, settings.threshold_years)
    spill = f"{work.key(binned)}.thresholds.spill"
    return {
        "file": work.share({"readings": readings, "month": month}),
        "spill": spill,
        "index": scratch.spill(work.file(spill), binned, binned["station"] % _BUCKETS, _BUCKETS),
        "fates": fates,
        "events": to_records(described),
        "size": len(events),
    }


def _estimate(work: Workspace, places_name: str, slices: Sequence[scratch.Slice], settings: Amplitudes) -> pd.DataFrame:
    codes = shared_places(work, places_name)[0].table["station"].unique()
    amplitudes = scratch.read_slices(slices, thresholds.BINNED)
    return thresholds.estimate(amplitudes, codes, settings.threshold_years, settings.min_threshold_readings)


def load_readings(work: Workspace, file: str, spans: str, first: int, chosen: Array | None = None) -> Array:
    """A partition's readings, or its `chosen` events', with their thresholds' rows. Events count from `first`."""
    saved, table = scratch.load(work.file(file)), work.shared(spans)
    readings = saved["readings"] if chosen is None else rows_of(saved["readings"], chosen[saved["readings"]["event"]])
    estimated = table["first_row"] + thresholds.rows_for(table, readings["place"], saved["month"][readings["event"]])
    readings["group"] = np.where(readings["group"] < 0, estimated, readings["group"])
    readings["event"] += first
    return readings


def _links(work: Workspace, file: str, chosen: Array, places: int) -> Columns:
    return selection.links(scratch.load(work.file(file))["readings"], chosen, places)


def largest_network(job: Job, data: AmplitudeData, chosen: Array) -> Array:
    """Keep the events of the largest set that shares stations: another set's terms have no common baseline with it."""
    places = len(job.places.table)
    calls = [
        (job.work, file, mask, places)
        for file, mask in zip(data.files, np.split(chosen, data.firsts[1:-1]), strict=True)
    ]
    links = job.engine.reduce("connect stations", Reduction(_links, joined), calls)
    kept, note = selection.largest_network(links, chosen, data.events["count"].to_numpy(), places)
    if note:
        job.outputs.warn(STAGE, note)
    return kept
