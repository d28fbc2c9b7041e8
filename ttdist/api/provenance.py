"""What results record of how they were made."""

import json
from typing import Any

from pydantic import BaseModel

from ttdist.api.run_setup import Setup
from ttdist.core.citations import references
from ttdist.core.files import redact
from ttdist.core.version import __version__
from ttdist.earth.model import Model
from ttdist.stages.steps import find_step, is_users
from ttdist.store.store import StoreReader

_MOST_REASONS = 20


def shown_settings(settings: BaseModel) -> dict[str, Any]:
    """The settings as JSON values, without the credentials that a URL may hold."""
    return json.loads(redact(settings.model_dump_json()))


def run_attrs(pipeline: str, setup: Setup, *, simulated: bool) -> dict[str, Any]:
    papers = [find_step(name).paper for name in setup.plan.steps if not is_users(name)]
    sources = setup.model.name.split("+")
    if not simulated:
        sources.append("data")
    corrections = ""
    if setup.earlier:
        corrections = str(setup.earlier._where)
    if setup.given:
        corrections = setup.given._source
        papers += setup.given._papers
    return {
        "pipeline": pipeline,
        "settings": shown_settings(setup.plan),
        "corrections": corrections,
        "simulated": simulated,
        "ttdist_version": __version__,
        "references": references(papers, sources),
    }


def store_attrs(store: StoreReader) -> dict[str, Any]:
    rejects = store.frame("rejects")
    reasons = rejects["reason"].value_counts().head(_MOST_REASONS)
    outline = store._outline()
    return {
        "store": str(store._where),
        "store_version": store.version,
        "selection": store._selection.record(),
        "read": {"events": outline["events"], "readings": outline["readings"], "rejected lines": len(rejects)},
        "rejects": [[str(reason), int(count)] for reason, count in reasons.items() if count],
    }


def model_record(model: Model, start: Model) -> dict[str, Any]:
    """The model that the results' corrections are relative to, and the one the run began with."""
    return {
        key: {"name": which.name, "radii_km": which.radii_km.tolist(), "coefficients": which.coefficients.tolist()}
        for key, which in (("model", model), ("start", start))
    }
