"""One relocation of every partition, as one graph. A method is a choice of settings and of reductions."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ttdist.core.files import Location
from ttdist.core.reduction import Reduction, Spill, Values
from ttdist.core.types import Array, Columns
from ttdist.earth.model import Model
from ttdist.earth.topography import topography_km
from ttdist.execution.checkpoints import Workspace, call_identity
from ttdist.methods.corrections.curve_terms import CurveTerms
from ttdist.methods.corrections.kind import InForce
from ttdist.methods.corrections.users_paths import UsersPaths
from ttdist.methods.locator import inputs
from ttdist.methods.locator.codes import Status
from ttdist.methods.locator.located import overview
from ttdist.methods.locator.partition import Predictions, Readings, Request, relocate_partition
from ttdist.methods.locator.summaries import arrival_columns
from ttdist.methods.places import PLACING_COLUMNS, Places
from ttdist.methods.predict import make_predictor
from ttdist.methods.relative.batches import FIT
from ttdist.methods.settings import Earth
from ttdist.stages.job import Job, Replacement
from ttdist.stages.shared_task import RulesByLabel, finished_together, labelled_blocks, spill_indexes
from ttdist.store import partitions, scratch
from ttdist.store.manifest import EventPartition
from ttdist.store.publish import write_part
from ttdist.store.tables import fault_of
from ttdist.tables.frames import from_records, to_arrays, to_records
from ttdist.tables.schema import RESULTS


@dataclass(frozen=True)
class PassResult:
    """What the pass's reductions gave, by name, and the key of each partition's task."""

    values: Values
    keys: list[str]

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def spilled(self, job: Job, name: str) -> list[scratch.Slice]:
        """What each task spilled under a name, whole."""
        files = [job.work.spill_file(key, name) for key in self.keys]
        return [scratch.Slice(file, index[:, [0, -1]]) for file, index in zip(files, self[name], strict=True)]

    def regrouped(self, job: Job, name: str) -> list[list[scratch.Slice]]:
        """What the tasks spilled under a name, in runs of whole buckets."""
        return scratch.runs_of([job.work.spill_file(key, name) for key in self.keys], self[name])


@dataclass(frozen=True)
class SharedEarth:
    """All that predicted times rest on; the strings name shared files."""

    work: Workspace
    earth: Earth
    model: str
    topography: str
    corrections: str
    places: str
    paths: UsersPaths | None

    def identity(self) -> list[Any]:
        """All but the places, of which a partition needs only its own."""
        files = self.model, self.topography, self.corrections
        return [self.earth.model_dump(exclude={"model", "topography"}), *files, self.paths and self.paths.token]

    def grid_km(self) -> Array:
        return self.work.shared(self.topography)["height_km"] if self.topography else topography_km()

    def predictions(self, partition: int | None = None) -> Predictions:
        work = self.work
        corrections = InForce.from_arrays(work.shared(self.corrections))
        if self.paths:
            corrections = corrections.updated(self.paths)
        model = Model("", **work.shared(self.model))
        predictor = make_predictor(model, self.earth, self.grid_km(), corrections[CurveTerms].curves_s)
        places, stations = shared_places(work, self.places)
        return Predictions(predictor, places.table, stations, corrections, work, partition)


def shared_earth(job: Job) -> SharedEarth:
    paths = job.corrections[UsersPaths]
    return SharedEarth(
        work=job.work,
        earth=job.earth,
        model=job.work.share({"radii_km": job.model.radii_km, "coefficients": job.model.coefficients}),
        topography=job.topography,
        corrections=job.work.share(job.corrections.to_arrays()),
        places=share_places(job),
        paths=paths if paths.function else None,
    )


@dataclass(frozen=True)
class _Setting:
    """What all tasks of a pass share."""

    store: Location
    earth: SharedEarth
    request: Request
    reductions: Sequence[Reduction]
    writes_arrivals: bool

    def identity(self) -> list[Any]:
        request = vars(self.request) | {"settings": self.request.settings.model_dump()}
        blocks = [call_identity(reduction.block) for reduction in self.reductions]
        return [self.earth.identity(), request, blocks, self.writes_arrivals]


def share_places(job: Job) -> str:
    return job.work.share({"table": to_records(job.places.table), "epochs": to_records(job.places.epochs)})


@functools.lru_cache(maxsize=2)
def shared_places(work: Workspace, name: str) -> tuple[Places, Array]:
    """The places, and their records for the kernels."""
    places = Places(**{table: from_records(rows) for table, rows in work.shared(name).items()})
    return places, inputs.station_records(places.table)


def placed(work: Workspace, places_name: str, store: Location, entry: EventPartition) -> Array:
    """The place of each of a partition's readings, worked out once in a run."""

    def compute() -> Columns:
        wanted = {"events": ["time", "latitude", "longitude"], "arrivals": PLACING_COLUMNS, "sites": None}
        tables = [partitions.read_events(store, entry, table, columns) for table, columns in wanted.items()]
        return {"place": shared_places(work, places_name)[0].assign(*tables)}

    return work.once(work.key("places", places_name, vars(entry)), compute)["place"]


def run_pass(
    job: Job, stage: str, request: Request, reductions: Sequence[Reduction] = (), *, writes_arrivals: bool = False
) -> PassResult:
    """Relocate each partition and reduce it. A block takes a `Located`, and no two give the same name.

    A `Spill` is written to storage, and merged as `listed`. With `writes_arrivals`, `part` lists the arrivals' groups.
    """
    reductions = [overview(request.holdout, centred=request.warm), *reductions]
    setting = _Setting(job.store, shared_earth(job), request, reductions, writes_arrivals)
    entries = job.manifest.by_event
    replacements: Sequence[Replacement | None] = job.replacements or [None] * len(entries)
    merged = job.engine.reduce(
        stage,
        Reduction(_relocate, RulesByLabel(reductions)),
        [
            (
                setting,
                entry,
                job.located[at] if job.located else "",
                at,
                replacements[at],
            )
            for at, entry in enumerate(entries)
        ],
        [entry.events - len(entry.dropped) for entry in entries],
    )
    values = finished_together(reductions, merged, {"part": [part.tolist() for part in merged.get("part", [])]})
    result = PassResult(values, list(map(str, merged["key"])))
    job.spreads_s |= {stage: result["spread_s"]} if np.isfinite(result["spread_s"]) else {}
    statuses = dict(zip(Status.texts(), result["statuses"].tolist(), strict=True))
    curve_s = job.corrections[CurveTerms].curves_s[0, :106].round(3).tolist()
    job.engine.listener.record(spreads_s=dict(job.spreads_s), statuses=statuses, curve_s=curve_s)
    return result


def solutions_file(work: Workspace, key: str) -> Location:
    return work.file(f"{key}.solutions")


def _relocate(
    setting: _Setting,
    entry: EventPartition,
    previous: str,
    partition: int,
    replacement: Replacement | None,
) -> Columns:
    work = setting.earth.work
    places = shared_places(work, setting.earth.places)[0]
    sites = partitions.read_events(setting.store, entry, "sites")
    # Only the partition's own stations enter its key, so that new stations elsewhere do not outdate it.
    epochs = to_arrays(places.epochs[places.epochs["station"].isin(sites["station"])])
    replaced = replacement and [replacement.solutions, [piece.identity for piece in replacement.fits]]
    key = work.key(setting.identity(), vars(entry) | {"first_key": 0}, epochs, previous, replaced)

    def compute() -> Columns:
        events = partitions.read_events(setting.store, entry, "events", inputs.EVENT_COLUMNS)
        columns = [*inputs.ARRIVAL_COLUMNS, *["site", "pick_id"] * setting.writes_arrivals]
        arrivals = partitions.read_events(setting.store, entry, "arrivals", columns)
        readings = Readings(events, arrivals, sites, placed(work, setting.earth.places, setting.store, entry))
        before = scratch.load(solutions_file(work, previous))["solutions"] if previous else None
        solved = replacement and work.load(replacement.solutions)
        if replacement and solved:
            solved["fits"] = scratch.read_slices(replacement.fits, FIT)
        located = relocate_partition(setting.earth.predictions(partition), setting.request, readings, before, solved)
        scratch.save(solutions_file(work, key), {"solutions": located.solutions})
        values = labelled_blocks(setting.reductions, located, functools.partial(_write_spill, work, key))
        if setting.writes_arrivals:
            values["part"] = np.array(write_part(work.out, "arrivals", key, arrival_columns(located)))
        return values | {"key": np.array(key)}

    return work.once(key, compute, functools.partial(_files_whole, work, key))


def _write_spill(work: Workspace, key: str, name: str, spill: Spill) -> Array:
    return scratch.spill(work.spill_file(key, name), *spill)


def _files_whole(work: Workspace, key: str, values: Columns) -> bool:
    """Whether all that a task wrote beside its checkpoint is still there, undamaged."""
    if "part" in values and fault_of(work.out / str(values["part"][0]), RESULTS["arrivals"], str(values["part"][1])):
        return False
    return scratch.try_load(solutions_file(work, key)) is not None and all(
        scratch.spill_is_whole(work.spill_file(key, name), index) for name, index in spill_indexes(values).items()
    )
