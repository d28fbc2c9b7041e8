"""Whether finished results are still what the same command would give."""

import json

from pydantic import ValidationError

from ttdist.core.cache import package_digest
from ttdist.core.files import redact
from ttdist.core.version import __version__
from ttdist.stages.pipeline import Pipeline, Plan
from ttdist.store.manifest import version_of
from ttdist.store.results import ResultsReader
from ttdist.store.store import StoreReader


def same_settings(done: ResultsReader, plan: Plan) -> bool:
    """A setting that did not exist when the results were made counts as its default."""
    try:
        theirs = Pipeline.model_validate(done.attrs["settings"])
    except ValidationError:
        return False
    shown = [json.loads(redact(settings.model_dump_json())) for settings in (theirs, plan)]
    return shown[0] == shown[1] and done.attrs["ttdist_version"] == __version__


def descends_from(store: StoreReader, done: ResultsReader) -> bool:
    """Whether a store is, or has grown from, the one that gave the results. A copy that grew otherwise has not."""
    state, version = done._record.get("store_state"), done.attrs["store_version"]
    if state == store._whole.state:
        return True
    if version > store.version:
        return False
    if state and (then := version_of(store._where, version)):
        return then.state == state
    # That version was retired, or the results are of an early release, which recorded no state.
    return "events" not in done or bool(done.frame("events")["event_id"].isin(store.frame("events")["event_id"]).all())


def outdated_by(store: StoreReader, done: ResultsReader) -> str:
    """Why results of the same request must be computed again; empty if they need not be."""
    if done._record.get("code") != package_digest():
        return "they were made by another build of ttdist"
    if done._record.get("store_state") != store._whole.state:
        return "the store has changed"
    return "they are damaged" if done._faults() else ""
