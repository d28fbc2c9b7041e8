"""Whether finished results are still what the same command would give."""

import hashlib
from typing import Any

from pydantic import ValidationError

from ttdist.api.provenance import shown_settings
from ttdist.api.run_setup import Setup
from ttdist.core.cache import package_digest
from ttdist.core.errors import InputError, StoreError
from ttdist.core.settings import input_paths
from ttdist.core.version import __version__
from ttdist.formats.read.download import downloaded
from ttdist.formats.read.sources import Source, find_sources
from ttdist.stages.pipeline import Pipeline, Plan
from ttdist.stages.steps import is_users
from ttdist.store.manifest import version_of
from ttdist.store.publish import refuse_overwrite
from ttdist.store.results import ResultsReader
from ttdist.store.scratch import fingerprint
from ttdist.store.store import StoreReader
from ttdist.tables.frames import to_arrays


def inputs_digest(store: StoreReader, setup: Setup) -> str:
    """All but the settings and the store's state that tells one request from another."""
    inputs: dict[str, Any] = {
        "store": [store._whole.store_id, store._selection.record()],
        # The model and the grid count as they were loaded, since a model's name need not be one path.
        "model": setup.model.digest,
        "grid": setup.users_grid_km,
        "files": [_contents(path) for path in input_paths(setup.plan)],
    }
    if earlier := setup.earlier:
        inputs["earlier"] = [earlier._record["tables"] or earlier._record["token"], earlier._selection.record()]
    if given := setup.given:
        inputs["given"] = [{name: to_arrays(table) for name, table in given._tables.items()}, given.paths is not None]
    return fingerprint(inputs)


def _contents(path: str) -> dict[str, str]:
    """The digest of each file that a file name, folder, glob or URL stands for."""
    try:
        return {source.name: _digest(source) for source in find_sources([path])}
    except (InputError, OSError):
        # It may be a keyword, as lilwall is, or belong to a step that does not run. A step that needs it will object.
        return {}


def _digest(source: Source) -> str:
    with source.where.open("rb") if source.where.local else downloaded(source.where) as file:
        file.seek(0)
        return hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[arg-type]


def check_same_request(done: ResultsReader, store: StoreReader, setup: Setup, inputs: str) -> None:
    """Refuse to replace results that another command, other input or another release gave."""
    version = done.attrs["ttdist_version"]
    if version != __version__:
        raise StoreError(
            f"{done._where} holds finished results of ttdist {version}, whose numbers may differ from those of "
            f"{__version__}; choose another --out, or add --overwrite"
        )
    same_inputs = done._record.get("request") == inputs
    if not (same_inputs and _same_settings(done, setup.plan) and _descends_from(store, done)):
        raise refuse_overwrite(done._where)


def _same_settings(done: ResultsReader, plan: Plan) -> bool:
    """A setting that did not exist when the results were made counts as its default."""
    try:
        theirs = Pipeline.model_validate(done.attrs["settings"])
    except ValidationError:
        return False
    return shown_settings(theirs) == shown_settings(plan)


def _descends_from(store: StoreReader, done: ResultsReader) -> bool:
    """Whether a store is, or has grown from, the one that gave the results. A copy that grew otherwise has not."""
    state = done._record.get("store_state")
    version = done.attrs["store_version"]
    if state == store._whole.state:
        return True
    if version > store.version:
        return False
    if state and (then := version_of(store._where, version)):
        return then.state == state
    # That version of the store was retired.
    return "events" not in done or bool(done.frame("events")["event_id"].isin(store.frame("events")["event_id"]).all())


def outdated_by(done: ResultsReader, store: StoreReader, setup: Setup) -> str:
    """Why results of the same request must be computed again; empty if they need not be."""
    if any(map(is_users, setup.plan.steps)) or (setup.given and setup.given.paths):
        return "your own functions may have changed"
    if done._record.get("code") != package_digest():
        return "they were made by another build of ttdist"
    if done._record.get("store_state") != store._whole.state:
        return "the store has changed"
    return "they are damaged" if done._faults() else ""
