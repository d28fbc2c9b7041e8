"""Whether finished results are still what the same command would give."""

from typing import Any

import numpy as np
from pydantic import ValidationError

from ttdist.api.provenance import shown_settings
from ttdist.api.run_setup import Setup
from ttdist.core.cache import package_digest
from ttdist.core.errors import InputError
from ttdist.core.settings import input_paths
from ttdist.formats.read.download import downloaded
from ttdist.formats.read.sources import Source, find_sources
from ttdist.stages.pipeline import Pipeline, Plan
from ttdist.stages.steps import is_users
from ttdist.store.manifest import version_of
from ttdist.store.publish import refuse_overwrite
from ttdist.store.results import ResultsReader
from ttdist.store.scratch import array_digest, fingerprint
from ttdist.store.store import StoreReader
from ttdist.tables.frames import to_arrays


def request_inputs(store: StoreReader, setup: Setup) -> list[Any]:
    """All but the settings and the store's state that tells one request from another.

    Results record a hash of this list. So that those of earlier releases are still known, anything new goes last, and
    only if it is given.
    """
    earlier = setup.earlier
    inputs = [
        store._whole.store_id,
        # The model and the grid count as they were loaded, since a model's name need not be one path.
        setup.model.digest,
        setup.users_grid_km,
        [content for path in input_paths(setup.plan) for content in _contents(path)],
        earlier and (earlier._record["tables"] or earlier._record["token"]),
    ]
    for name, reader in (("store", store), ("earlier", earlier)):
        if reader and reader._selection:
            inputs.append({name: reader._selection.record()})
    if given := setup.given:
        inputs += [{name: to_arrays(table) for name, table in given._tables.items()}, given.paths is not None]
    return inputs


def _contents(path: str) -> list[Any]:
    """The digest of each file that a file name, folder, glob or URL stands for."""
    try:
        sources = find_sources([path])
    except InputError:
        # It may be a keyword, as lilwall is, or belong to a step that does not run. A step that needs it will object.
        return []
    return [_digest(source) for source in sources]


def _digest(source: Source) -> list[Any]:
    with source.where.open("rb") if source.where.local else downloaded(source.where) as file:
        file.seek(0)
        return array_digest(np.frombuffer(file.read(), np.uint8))


def check_same_request(done: ResultsReader, store: StoreReader, setup: Setup, inputs: list[Any]) -> None:
    """Refuse to replace results that another command or other input gave."""
    same_inputs = done._record.get("request") == fingerprint(done.attrs["settings"], *inputs)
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
        return f"they were made by another build of ttdist ({done.attrs['ttdist_version']})"
    if done._record.get("store_state") != store._whole.state:
        return "the store has changed"
    return "they are damaged" if done._faults() else ""
