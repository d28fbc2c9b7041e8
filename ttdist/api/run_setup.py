"""What `run` and `locate` start from: the settings, the model, and the corrections and depths that were given."""

from dataclasses import dataclass, replace

import pandas as pd

from ttdist.api.corrections import Corrections, find_corrections
from ttdist.api.models import find_model
from ttdist.api.user_steps import apply_given, given_notes
from ttdist.core.errors import UsageError
from ttdist.core.types import Array, Columns, PathLike
from ttdist.earth.model import Model
from ttdist.earth.topography import topography_km, users_topography_km
from ttdist.formats.tables.depths import depths_note, read_depths
from ttdist.methods.corrections.arrays import CorrectionArrays
from ttdist.methods.corrections.given import with_tables
from ttdist.methods.locator.inputs import station_records
from ttdist.methods.locator.partition import Predictions
from ttdist.methods.locator.settings import Locate
from ttdist.methods.predict import make_predictor
from ttdist.stages import earlier, relocate
from ttdist.stages.job import Job
from ttdist.stages.outputs import Outputs
from ttdist.stages.pipeline import Plan
from ttdist.store.results import ResultsReader
from ttdist.store.store import StoreReader

_SAME_STORE = (
    "they were learned from this store, so the events that they were learned from fit better than others would"
)


@dataclass(frozen=True)
class Setup:
    """The corrections are those of `earlier` results or are `given` by the user, never both."""

    plan: Plan
    model: Model
    earlier: ResultsReader | None
    given: Corrections | None
    users_grid_km: Array | None
    depths: Columns | None


def set_up(plan: Plan, corrections: PathLike | Corrections | None) -> Setup:
    """Read all that every relocation needs, so that a fault shows before any work is done."""
    results, given = find_corrections(corrections)
    grid_file = plan.earth.topography
    depths_file = plan.section(Locate).depths
    return Setup(
        plan=plan,
        model=_starting_model(plan, results),
        earlier=results,
        given=given,
        users_grid_km=users_topography_km(grid_file) if grid_file else None,
        depths=read_depths(depths_file) if depths_file else None,
    )


def _starting_model(plan: Plan, results: ResultsReader | None) -> Model:
    """Corrections bring the model they were learned in, unless the settings name one."""
    if results is None:
        return find_model(plan.earth.model)
    theirs = results._model("model")
    if "model" not in plan.earth.model_fields_set:
        return theirs
    model = find_model(plan.earth.model)
    if model.digest != theirs.digest and "curve_terms" in results:
        raise UsageError(
            f"the curves of {results._where} are relative to {theirs.name}, not to earth.model = {model.name}"
        )
    return model


def apply_to_job(setup: Setup, job: Job, store: StoreReader) -> None:
    """Put the corrections and depths in force for a run."""
    if setup.earlier:
        earlier.apply_earlier(job, setup.earlier)
        if setup.earlier.attrs.get("store") == str(store._where):
            job.outputs.warn(earlier.STAGE, _SAME_STORE)
    if setup.given:
        apply_given(job, setup.given)
    if setup.depths:
        job.corrections = _with_depths(job.corrections, setup.depths, store.frame("events"), job.outputs)


def predictions_in_memory(setup: Setup, places: pd.DataFrame, events: pd.DataFrame, outputs: Outputs) -> Predictions:
    """The same without workers or working files. The notes go to `outputs`."""
    arrays = CorrectionArrays()
    region_terms = None
    paths = None
    if setup.earlier:
        arrays, region_terms, note = earlier.earlier_in_memory(setup.earlier, places)
        outputs.note(earlier.STAGE, note)
    if setup.given:
        arrays, applied = with_tables(arrays, setup.given._tables, places)
        paths = setup.given.paths
        outputs.record(earlier.STAGE, {}, {}, given_notes(setup.given, applied, places))
    if setup.depths:
        arrays = _with_depths(arrays, setup.depths, events, outputs)
    grid_km = topography_km() if setup.users_grid_km is None else setup.users_grid_km
    predictor = make_predictor(setup.model, setup.plan.earth, grid_km, arrays.curves_s)
    return Predictions(predictor, places, station_records(places), arrays, region_terms, paths)


def _with_depths(arrays: CorrectionArrays, depths: Columns, events: pd.DataFrame, outputs: Outputs) -> CorrectionArrays:
    outputs.add_notes(relocate.STAGE, [depths_note(depths, events["event_id"])])
    return replace(arrays, **depths)
