"""The tables with a row for each event. Tasks make and write them; the command holds only a few numbers an event."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from ttdist.core.files import Location
from ttdist.core.types import Array, Columns
from ttdist.methods.locator import inputs
from ttdist.methods.locator.catalogue import catalogue, frequency_magnitude, located_magnitudes, with_computed_mb
from ttdist.stages.job import Job
from ttdist.stages.outputs import Outputs
from ttdist.stages.passes import solutions_file
from ttdist.store import partitions, scratch
from ttdist.store.manifest import EventPartition
from ttdist.store.runs import Runs

_STAGE = "relocate"


def event_counts(job: Job) -> list[int]:
    return [entry.events - len(entry.dropped) for entry in job.manifest.by_event]


def _catalogue(store: Location, entry: EventPartition, solutions: Location) -> Columns:
    events = partitions.read_events(store, entry, "events", inputs.EVENT_COLUMNS)
    return catalogue(events, scratch.load(solutions)["solutions"])


def catalogue_runs(job: Job, keys: Sequence[str]) -> Runs:
    """The table `events`, from the keys of a pass."""
    parts = zip(job.manifest.by_event, keys, strict=True)
    makers = [partial(_catalogue, job.store, entry, solutions_file(job.work, key)) for entry, key in parts]
    return Runs(makers, event_counts(job))


def with_ids(store: Location, entry: EventPartition, event: Array, columns: Columns) -> Columns:
    """Columns whose rows belong to some events of a partition, with those events' ids."""
    ids = partitions.read_events(store, entry, "events", ["event_id"])["event_id"].to_numpy(object)
    return {"event_id": ids[event], **columns}


def named_runs(job: Job, kept: Array, columns: Mapping[str, Array]) -> Runs:
    """A table of the `kept` events, from columns that have a row for every event."""
    makers, counts, first = [], [], 0
    for entry, count in zip(job.manifest.by_event, event_counts(job), strict=True):
        event = np.flatnonzero(kept[first : first + count]).astype(np.int32)
        values = {name: column[first + event] for name, column in columns.items()}
        makers.append(partial(with_ids, job.store, entry, event, values))
        counts.append(len(event))
        first += count
    return Runs(makers, counts)


def use_computed_mb(outputs: Outputs) -> None:
    """Put computed mb into the catalogue, whichever of the two was made first."""
    if (briefs := outputs.by_event.get("briefs")) is None or (mb := outputs.by_event.get("mb")) is None:
        return
    for name in frequency_magnitude(located_magnitudes(briefs))[1]:
        outputs.scores.pop(f"{_STAGE}.{name}", None)
    table, fit = frequency_magnitude(located_magnitudes(briefs, mb))
    events = outputs.frames["events"].changed(with_computed_mb, mb)
    outputs.record(_STAGE, {"events": events, "frequency_magnitude": table}, fit, [])
