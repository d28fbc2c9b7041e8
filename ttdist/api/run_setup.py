"""What `run` and `locate` start from: the settings, the model, and the corrections and depths that were given."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from ttdist.api.corrections import Corrections, find_corrections
from ttdist.api.starting_corrections import earlier_corrections, given_corrections
from ttdist.core.errors import UsageError
from ttdist.core.notes import Note
from ttdist.core.types import Array, Columns, PathLike
from ttdist.earth.model import Model
from ttdist.earth.topography import topography_km, users_topography_km
from ttdist.execution.engine import Engine
from ttdist.formats.named_models import model_and_notes
from ttdist.formats.tables.depths import depths_note, read_depths
from ttdist.methods.corrections.curve_terms import CurveTerms
from ttdist.methods.corrections.held_depths import HeldDepths
from ttdist.methods.corrections.kind import InForce, Target
from ttdist.methods.locator.inputs import station_records
from ttdist.methods.locator.partition import Predictions
from ttdist.methods.locator.settings import Locate
from ttdist.methods.predict import make_predictor
from ttdist.stages import relocate
from ttdist.stages.corrections import STAGE, save
from ttdist.stages.job import Job
from ttdist.stages.outputs import Outputs
from ttdist.stages.pipeline import Plan
from ttdist.store.guards import came_from
from ttdist.store.results import ResultsReader
from ttdist.store.store import StoreReader

_SAME_STORE = (
    "they were learned from this store, so the events that they were learned from fit better than others would"
)


@dataclass(frozen=True)
class Setup:
    """The corrections are those of `earlier` results or are `given` by the user, never both.

    The `notes` say how the files of the model and of the depths were read.
    """

    plan: Plan
    model: Model
    earlier: ResultsReader | None
    given: Corrections | None
    users_grid_km: Array | None
    depths: Columns | None
    notes: list[Note]


def set_up(plan: Plan, corrections: PathLike | Corrections | None) -> Setup:
    """Read all that every relocation needs, so that a fault shows before any work is done."""
    results, given = find_corrections(corrections)
    grid_file = plan.earth.topography
    depths_file = plan.section(Locate).depths
    model, model_notes = _starting_model(plan, results)
    depths, depths_notes = read_depths(depths_file) if depths_file else (None, [])
    return Setup(
        plan=plan,
        model=model,
        earlier=results,
        given=given,
        users_grid_km=users_topography_km(grid_file) if grid_file else None,
        depths=depths,
        notes=model_notes + depths_notes,
    )


def _starting_model(plan: Plan, results: ResultsReader | None) -> tuple[Model, list[Note]]:
    """Corrections bring the model they were learned in, unless the settings name one."""
    if results is None:
        return model_and_notes(plan.earth.model)
    theirs = results._model("model")
    if "model" not in plan.earth.model_fields_set:
        return theirs, []
    model, notes = model_and_notes(plan.earth.model)
    if model.digest != theirs.digest and "curve_terms" in results:
        raise UsageError(
            f"the curves of {results._where} are relative to {theirs.name}, not to earth.model = {model.name}"
        )
    return model, notes


def _corrections(
    setup: Setup, target: Target, events: Callable[[], pd.DataFrame], outputs: Outputs, engine: Engine | None
) -> InForce:
    outputs.add_notes("input", setup.notes)
    corrections = InForce()
    if setup.earlier:
        earlier = earlier_corrections(setup.earlier, target, outputs, engine, setup.plan.steps)
        corrections = corrections.updated(*earlier)
    if setup.given:
        corrections = corrections.updated(*given_corrections(setup.given, target, outputs, setup.given._source))
    if setup.depths:
        outputs.add_notes(relocate.STAGE, [depths_note(setup.depths, events()["event_id"])])
        corrections = corrections.updated(HeldDepths(**setup.depths))
    return corrections


def apply_to_job(setup: Setup, job: Job, store: StoreReader) -> None:
    """Put the corrections and depths in force for a run."""
    job.corrections = _corrections(setup, job.target, lambda: store.frame("events"), job.outputs, job.engine)
    save(job, [correction for correction in job.corrections.each() if correction.passed_on])
    if setup.earlier and came_from(setup.earlier, store._where):
        job.outputs.warn(STAGE, _SAME_STORE)


class FilesInMemory:
    """What a run keeps in working files, for a caller that has none."""

    def __init__(self) -> None:
        self._arrays: list[Columns] = []

    def share(self, arrays: Columns) -> str:
        self._arrays.append(arrays)
        return str(len(self._arrays) - 1)

    def load(self, name: str) -> Columns:
        return self._arrays[int(name)]


def predictions_in_memory(setup: Setup, places: pd.DataFrame, events: pd.DataFrame, outputs: Outputs) -> Predictions:
    """The same without workers or working files. The notes go to `outputs`."""
    files = FilesInMemory()
    corrections = _corrections(setup, Target(places, files), lambda: events, outputs, engine=None)
    grid_km = topography_km() if setup.users_grid_km is None else setup.users_grid_km
    predictor = make_predictor(setup.model, setup.plan.earth, grid_km, corrections[CurveTerms].curves_s)
    return Predictions(predictor, places, station_records(places), corrections, files)
