"""One relocation of every partition, as one graph. A method is a choice of settings and of summaries."""

import functools
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ttdist._files import Location
from ttdist._frames import microseconds
from ttdist._types import Array, Columns
from ttdist.earth.model import Model
from ttdist.earth.topography import topography_km
from ttdist.methods import inputs, records
from ttdist.methods.corrections import (
    MIN_CORE_DEG,
    MIN_TERM_DEG,
    Corrections,
    during_faults,
    from_stations,
    station_path_s,
)
from ttdist.methods.locate import locate
from ttdist.methods.names import H_BLANK, HINT
from ttdist.methods.onsets import Picks
from ttdist.methods.predict import Predictor, make_predictor
from ttdist.methods.region_terms import RegionTerms, by_station, smoothed_s
from ttdist.methods.rules import rules_for
from ttdist.methods.settings import Earth, Locate, Selection
from ttdist.methods.statistics import histogram_spread
from ttdist.schema import RESULTS
from ttdist.stages.job import Job, Workspace, call_identity, to_arrays
from ttdist.stages.located import SCATTER_EDGES_S, Located, overview
from ttdist.store import partitions, scratch
from ttdist.store.manifest import EventPartition
from ttdist.store.places import PLACING_COLUMNS, Places
from ttdist.store.tables import fault_of

_MAY_BE_S = np.isin(np.arange(len(HINT)), [H_BLANK, *(code for name, code in HINT.items() if name.upper()[0] == "S")])
_lock = threading.Lock()


@dataclass(frozen=True)
class Pass:
    """With `warm`, events start from the job's latest solutions, not from the reported origins."""

    settings: Locate
    summaries: Sequence["functools.partial[Columns]"] = ()
    warm: bool = False
    selection: tuple[int, int, int] = (0, 0, 1)
    max_depth_km: float = np.inf
    holdout: float = 0.0


@dataclass(frozen=True)
class PassResult:
    spread_s: float  # of P at 30-90 degrees
    sums: Columns
    parts: list[Columns]
    keys: list[str]

    def joined(self, name: str) -> Array:
        return np.concatenate([part[name] for part in self.parts])

    def spilled(self, job: Job, name: str) -> list[scratch.Slice]:
        """What each task spilled under a name, whole."""
        return [
            scratch.Slice(job.work.spill_file(key, name), part[f"index_{name}"][:, [0, -1]])
            for key, part in zip(self.keys, self.parts, strict=True)
        ]

    def regrouped(self, job: Job, name: str) -> list[list[scratch.Slice]]:
        """What the tasks spilled under a name, in runs of whole buckets."""
        files = [piece.where for piece in self.spilled(job, name)]
        return scratch.runs_of(files, [part[f"index_{name}"] for part in self.parts])


@dataclass(frozen=True)
class _Setting:
    """What all tasks of a pass share; the strings name shared files."""

    store: Location
    work: Workspace
    earth: Earth
    model: str
    topography: str
    corrections: str
    places: str
    request: Pass

    def identity(self) -> list[Any]:
        request = self.request
        summaries = [call_identity(summary) for summary in request.summaries]
        settings = [self.earth.model_dump(exclude={"model", "topography"}), request.settings.model_dump()]
        return [
            *settings,
            self.model,
            self.topography,
            self.corrections,
            summaries,
            request.warm,
            request.selection,
            request.max_depth_km,
            request.holdout,
        ]


def share_places(job: Job) -> str:
    table = {f"place_{name}": values for name, values in to_arrays(job.places.table).items()}
    return job.work.share(to_arrays(job.places.epochs) | table)


@functools.lru_cache(maxsize=2)
def shared_places(work: Workspace, name: str) -> tuple[Places, Array]:
    """The places, and their records for the kernels."""
    frames: list[dict[str, Any]] = [{}, {}]
    for column, values in work.shared(name).items():
        series = pd.Series(values, dtype=object) if values.dtype.kind == "U" else values
        frames[not column.startswith("place_")][column.removeprefix("place_")] = series
    places = Places(*map(pd.DataFrame, frames))
    return places, inputs.station_records(places.table)


def run_pass(job: Job, stage: str, request: Pass) -> PassResult:
    model = job.work.share({"radii_km": job.model.radii_km, "coefficients": job.model.coefficients})
    corrections = job.work.share(vars(job.corrections))
    setting = _Setting(job.store, job.work, job.earth, model, job.topography, corrections, share_places(job), request)
    entries = job.manifest.by_event
    previous = job.located or [""] * len(entries)
    sums, parts = job.engine.map_reduce(
        stage,
        _relocate,
        [(setting, entry, before) for entry, before in zip(entries, previous, strict=True)],
        [entry.events - len(entry.dropped) for entry in entries],
    )
    spread_s = float(histogram_spread(sums["scatter"].sum(axis=0), SCATTER_EDGES_S))
    job.spreads_s |= {stage: spread_s} if np.isfinite(spread_s) else {}
    statuses = dict(zip(records.STATUSES, sums["statuses"].tolist(), strict=True))
    job.engine.listener.record(
        spreads_s=dict(job.spreads_s), statuses=statuses, curve_s=job.corrections.curves_s[0, :106].round(3).tolist()
    )
    return PassResult(spread_s, sums, parts, [str(part["key"]) for part in parts])


def solutions_file(work: Workspace, key: str) -> Location:
    return work.file(f"{key}.solutions")


def _relocate(setting: _Setting, entry: EventPartition, previous: str) -> Columns:
    work = setting.work
    places, stations = shared_places(work, setting.places)
    sites = partitions.read_events(setting.store, entry, "sites")
    # Only the partition's own stations enter its key, so that new stations elsewhere do not outdate it.
    epochs = to_arrays(places.epochs[places.epochs["station"].isin(sites["station"])])
    key = work.key(setting.identity(), entry.name, entry.checksums, entry.dropped, entry.renamed, epochs, previous)

    def compute() -> Columns:
        events = partitions.read_events(setting.store, entry, "events", inputs.EVENT_COLUMNS)
        arrivals = partitions.read_events(setting.store, entry, "arrivals", [*inputs.ARRIVAL_COLUMNS, *PLACING_COLUMNS])
        picks = inputs.pick_arrays(events, arrivals, places.assign(events, arrivals, sites))
        before = scratch.load(solutions_file(work, previous))["solutions"] if previous else None
        located = Located(
            work, key, events, arrivals, sites, *_locate(setting, events, arrivals, picks, stations, before)
        )
        scratch.save(solutions_file(work, key), {"solutions": located.solutions})
        results = {"key": np.array(key), **overview(located, setting.request.holdout)}
        for summary in setting.request.summaries:
            results |= summary(located)
        return results

    return work.once(key, compute, functools.partial(_files_whole, work, key))


def _files_whole(work: Workspace, key: str, results: Columns) -> bool:
    """Whether all that a task wrote beside its checkpoint is still there, undamaged."""
    if "part" in results and fault_of(work.out / str(results["part"][0]), RESULTS["arrivals"], str(results["part"][1])):
        return False
    spills = {name.removeprefix("index_"): index for name, index in results.items() if name.startswith("index_")}
    return scratch.try_load(solutions_file(work, key)) is not None and all(
        scratch.spill_is_whole(work.spill_file(key, name), index) for name, index in spills.items()
    )


@functools.lru_cache(maxsize=1)
def _region_terms(work: Workspace, files: tuple[str, ...], station_s: bytes) -> RegionTerms:
    return by_station([scratch.load(work.file(name))["cells"] for name in files], np.frombuffer(station_s))


def region_terms_of(work: Workspace, corrections: Corrections) -> RegionTerms:
    with _lock:
        return _region_terms(work, tuple(corrections.region_files.tolist()), corrections.region_station_s.tobytes())


def _locate(
    setting: _Setting, events: pd.DataFrame, arrivals: pd.DataFrame, picks: Picks, stations: Array, before: Array | None
) -> tuple[Array, Corrections, Predictor, Picks, Array, Array, Array]:
    work, request = setting.work, setting.request
    corrections = Corrections(**work.shared(setting.corrections))
    grid = work.shared(setting.topography)["height_km"] if setting.topography else topography_km()
    predictor = make_predictor(Model("", **work.shared(setting.model)), setting.earth, grid, corrections.curves_s)
    if len(corrections.spread):
        stations = stations.copy()
        stations["spread"] = corrections.spread
    if len(corrections.faults):
        faulty = during_faults(corrections.faults, picks.place, microseconds(arrivals["time"]))
        picks = picks._replace(excluded=np.where(faulty, np.int8(records.CLOCK_FAULT), picks.excluded))
    rules = rules_for(request.settings, request.selection)
    starts = inputs.start_records(events, request.settings)
    inputs.start_at_first_station(starts, stations, picks)
    near = started_at(starts, before)
    starts = near if request.warm else starts
    starts["wanted"] = starts["depth_km"] < request.max_depth_km
    region_s = picks.path_s
    if corrections.by_path:
        # Path terms vary slowly with the epicentre, so a first solution is close enough to evaluate them at.
        if before is None and not request.warm:
            rough = _with_paths(work, corrections, stations, starts, picks, arrivals)[0]
            near = started_at(starts, locate(predictor, rules, stations, starts, rough)[0])
        near["wanted"] = starts["wanted"]
        picks, region_s = _with_paths(work, corrections, stations, near, picks, arrivals)
    solutions, fits = locate(predictor, rules, stations, starts, picks)
    if len(region_s) and not request.warm:
        # Region terms shrink the residuals but keep a region's common mislocation, which the ellipse must still cover.
        plain = locate(
            predictor, rules, stations, started_at(starts, solutions), picks._replace(path_s=picks.path_s - region_s)
        )[0]
        wider = plain["epicentre_error_km"] > solutions["epicentre_error_km"]
        for name in ("major_km", "minor_km", "major_azimuth_deg", "epicentre_error_km"):
            solutions[name][wider] = plain[name][wider]
    return stations, corrections, predictor, picks, solutions, fits, region_s


def started_at(starts: Array, solutions: Array | None) -> Array:
    moved = starts.copy()
    if solutions is not None:
        sound = (solutions["outcome"] < records.NOT_SELECTED) & (solutions["flaw"] == records.SOUND)
        for name in ("x", "y", "z", "depth_km", "time_s"):
            moved[name][sound] = solutions[name][sound]
    return moved


def _with_paths(
    work: Workspace, corrections: Corrections, stations: Array, starts: Array, picks: Picks, arrivals: pd.DataFrame
) -> tuple[Picks, Array]:
    sources, event = inputs.xyz(starts), arrivals["event"].to_numpy()
    geometry = from_stations(stations, sources, event, np.where(starts["wanted"][event], picks.place, np.int32(-1)))
    path_s = station_path_s(corrections.station_s, corrections.patch_s, picks.place, geometry)
    region_s = picks.path_s
    if len(corrections.region_files):
        far = geometry[0] >= MIN_TERM_DEG
        wanted = np.stack([far, far & _MAY_BE_S[picks.hint], geometry[0] >= MIN_CORE_DEG], axis=1)
        terms = region_terms_of(work, corrections)
        region_s = smoothed_s(terms, sources, picks.offsets, picks.place, wanted, *corrections.region_smoothing)
        path_s += region_s
    return picks._replace(path_s=path_s), region_s


def learning_pass(selection: Selection, summaries: Sequence["functools.partial[Columns]"], **settings: Any) -> Pass:
    """The papers' relocation: selected shallow events, P at 30-90 degrees, depth held, tapered weights."""
    papers = Locate(phases="teleseismic-p", weights="taper", correlated_errors=False, depth_search=False, hold="depth")
    coverage = (selection.min_readings, selection.min_quadrants, selection.min_per_quadrant)
    return Pass(
        papers.model_copy(update=settings), summaries, True, coverage, selection.max_depth_km, selection.holdout
    )
