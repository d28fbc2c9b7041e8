"""`ttdist.invert`: an Earth model from summary curves."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ttdist.api.models import model_paths
from ttdist.api.provenance import model_record
from ttdist.api.sources import Results
from ttdist.core.cache import package_digest
from ttdist.core.citations import MD93, references
from ttdist.core.errors import InputError
from ttdist.core.files import Location, may_be_results
from ttdist.core.settings import validated, with_overrides
from ttdist.core.types import PathLike
from ttdist.core.version import __version__
from ttdist.earth.constants import DATA
from ttdist.formats.named_models import model_and_notes
from ttdist.formats.tables.curves import read_curves
from ttdist.formats.tables.reader import Table
from ttdist.methods.inversion.settings import Inversion
from ttdist.methods.inversion.solver import invert_curves, legs_of
from ttdist.stages.job import Outputs
from ttdist.store.guards import check_output
from ttdist.store.publish import kept_or_locked, publish, refuse_overwrite
from ttdist.store.results import ResultsReader, read_results
from ttdist.store.scratch import fingerprint
from ttdist.tables.frames import to_arrays

_COLUMNS = ["phase", "distance_deg", "observed_s", "error_s"]


def _curves(name: str) -> Table:
    if not may_be_results(name):
        return read_curves(str(DATA / "md93_summary_times.csv") if name == "md93" else name, legs_of)
    results = read_results(name)
    table = results.frame("summary_curves" if "summary_curves" in results else "curves")
    # Regional times depend on the crust, which is not solved for.
    return Table(table[(table["event_class"] == "all") & (table["distance_deg"] >= 25)][_COLUMNS], [])


def invert(
    curves: PathLike | list[PathLike],
    start: PathLike,
    out: PathLike,
    settings: Mapping[str, Any] | None = None,
    *,
    overwrite: bool = False,
) -> Results:
    """Invert summary curves for a spherical model (Morelli and Dziewonski 1993).

    Args:
        curves: Results; a table of phase, distance_deg, observed_s and optionally error_s; "md93" for the times that
            the paper published; or a list of these.
        start: The starting model: a built-in one, a model file, or results with a model.
        out: The folder or URL for the results.
        settings: Changes to the settings of `inversion`.
        overwrite: Replace finished results of other input or settings.

    Returns:
        Results with the tables `model`, `model_parameters`, `model_covariance` and `fit`.

    Example:
        >>> model = ttdist.invert("md93", "iasp91", folder / "model.zarr")
        >>> model.scores["inversion.rms_P_s"] < 0.05
        True
    """
    given = with_overrides({}, settings or {})
    chosen = validated(Inversion, with_overrides(given.pop("inversion", {}), given), "invert")
    names = [os.fspath(name) for name in (curves if isinstance(curves, list | tuple) else [curves])]
    parts = [_curves(name) for name in names]
    table = pd.concat([part.frame for part in parts], ignore_index=True)
    model, model_notes = model_and_notes(start)
    target = Location.of(out)
    request = fingerprint(to_arrays(table), model.digest, chosen.model_dump(), __version__)
    check_output("--out", target, [*names, *model_paths(start)])

    def why_replace(done: ResultsReader) -> str:
        if overwrite:
            return "the earlier results will be replaced"
        if done._record.get("request") != request:
            raise refuse_overwrite(target)
        sound = done._record.get("code") == package_digest() and not done._faults()
        return "" if sound else "they are damaged, or from another build"

    with kept_or_locked(target, why_replace) as kept:
        if kept:
            return Results(target, kept._record)
        inverted = invert_curves(model, table, chosen)
        if inverted.tables["fit"]["computed_s"].isna().all():
            files = ", ".join(str(Location.of(name)) for name in names)
            raise InputError(f"{files}: no time belongs to a ray of {model.name}")
        outputs = Outputs()
        outputs.add_notes("input", [*(note for part in parts for note in part.notes), *model_notes])
        outputs.record("inversion", inverted.tables, inverted.scores, inverted.notes)
        attrs = {
            "pipeline": "invert",
            "settings": {"inversion": chosen.model_dump(), "start": model.name},
            "curves": [str(Location(name)) for name in names],
            "ttdist_version": __version__,
            "references": references([MD93], [model.name]),
        }
        private = {"request": request, "code": package_digest(), **model_record(inverted.model, model)}
        return Results(target, publish(target, outputs.tables(), {}, attrs, private)._record)
