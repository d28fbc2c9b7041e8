"""Taking the amplitudes out of the store, and giving each its threshold."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ttdist.core.files import Location
from ttdist.core.reduction import Reduction, Values, added, joined, listed
from ttdist.core.types import Array
from ttdist.execution.checkpoints import Workspace
from ttdist.methods.amplitudes import thresholds
from ttdist.methods.amplitudes.readings import Fate, fate_notes, partition_amplitudes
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


class Part(NamedTuple):
    """A partition's file of readings, and the rows of its events among all."""

    file: str
    first: int
    stop: int

    @property
    def rows(self) -> slice:
        return slice(self.first, self.stop)


@dataclass(frozen=True)
class AmplitudeData:
    events: pd.DataFrame
    parts: list[Part]
    thresholds: pd.DataFrame  # as given, or as first estimated
    spans: str  # the shared file that leads from a place and a month to an estimated threshold


def gather_amplitudes(job: Job, settings: Amplitudes, table: pd.DataFrame | None) -> AmplitudeData:
    places = share_places(job)
    codes = job.places.table["station"].to_numpy(str)
    given = thresholds.given_for(table, codes)
    sums = _read_all(job, places, job.work.share(thresholds.spans_of(given, codes)), settings)
    job.outputs.add_notes(STAGE, fate_notes(sums["fates"]))
    if table is not None and len(table):
        job.outputs.add_notes(STAGE, [thresholds.given_note(table, given, int(sums["with_given"]))])
    job.outputs.score(STAGE, {"readings": sums["fates"][Fate.USED]})
    estimated = _estimate_all(job, places, sums, settings)
    job.outputs.add_notes(STAGE, thresholds.fallback_notes(estimated, settings.min_threshold_readings))
    bounds = pairwise(np.cumsum([0, *sums["size"]]).tolist())
    return AmplitudeData(
        events=pd.DataFrame(sums["events"]),
        parts=[Part(file, first, stop) for file, (first, stop) in zip(sums["file"], bounds, strict=True)],
        thresholds=pd.concat([given, estimated], ignore_index=True),
        spans=job.work.share(thresholds.spans_of(estimated, codes) | {"first_row": np.array(len(given))}),
    )


def _read_all(job: Job, places: str, given: str, settings: Amplitudes) -> Values:
    entries = job.manifest.by_event
    keys = job.located or [""] * len(entries)
    calls = [
        (job.store, job.work, places, given, settings, entry, key) for entry, key in zip(entries, keys, strict=True)
    ]
    by_partition = dict.fromkeys(("file", "spill", "index", "size"), listed)
    merge = {"fates": added, "with_given": added, "events": joined, **by_partition}
    return job.engine.reduce("read amplitudes", Reduction(_extract, merge), calls, [entry.events for entry in entries])


def _estimate_all(job: Job, places: str, sums: Values, settings: Amplitudes) -> pd.DataFrame:
    spills = [job.work.file(name) for name in sums["spill"]]
    calls = [(job.work, places, run, settings) for run in scratch.runs_of(spills, sums["index"])]
    return pd.concat(job.engine.map("thresholds", _estimate, calls)).sort_values(["station", "first_month"])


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
    month = thresholds.months_of(events["time"].to_numpy())
    readings["group"] = thresholds.rows_for(work.shared(given), readings["place"], month[readings["event"]])
    station = pd.factorize(places.table["station"])[0]
    binned = thresholds.binned_amplitudes(readings[readings["group"] < 0], station, month, settings.threshold_years)
    spill = f"{work.key(binned)}.thresholds.spill"
    return {
        "file": work.share({"readings": readings, "month": month}),
        "spill": spill,
        "index": scratch.spill(work.file(spill), binned, binned["station"] % _BUCKETS, _BUCKETS),
        "fates": fates,
        "with_given": np.count_nonzero(readings["group"] >= 0),
        "events": to_records(described),
        "size": len(events),
    }


def _estimate(work: Workspace, places_name: str, slices: Sequence[scratch.Slice], settings: Amplitudes) -> pd.DataFrame:
    codes = shared_places(work, places_name)[0].table["station"].unique()
    amplitudes = scratch.read_slices(slices, thresholds.BINNED)
    return thresholds.estimate(amplitudes, codes, settings.threshold_years, settings.min_threshold_readings)


def load_readings(work: Workspace, file: str, spans: str, first: int, chosen: Array | None = None) -> Array:
    """A partition's readings, or its `chosen` events', with their thresholds' rows. Events count from `first`."""
    saved = work.load(file)
    readings = saved["readings"]
    if chosen is not None:
        readings = rows_of(readings, chosen[readings["event"]])
    table = work.shared(spans)
    estimated = table["first_row"] + thresholds.rows_for(table, readings["place"], saved["month"][readings["event"]])
    readings["group"] = np.where(readings["group"] < 0, estimated, readings["group"])
    readings["event"] += first
    return readings
