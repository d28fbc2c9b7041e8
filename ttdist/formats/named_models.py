"""The Earth model that a name stands for."""

import functools
import os

from ttdist.core.files import Location, may_be_results
from ttdist.core.notes import Note
from ttdist.core.types import PathLike
from ttdist.earth.model import Model
from ttdist.earth.model_files import BUILT_IN, load_model, model_from_rows

_built_in = functools.cache(load_model)


def model_and_notes(name: PathLike, *, any_results: bool = False) -> tuple[Model, list[Note]]:
    """A built-in model, a model file, or the model of an inversion's results; and notes on how a file was read.

    With `any_results`, those of other runs stand for the model that they used.
    """
    text = os.fspath(name)
    if text in BUILT_IN:
        return _built_in(text), []
    if may_be_results(text):
        from ttdist.store.results import read_results

        results = read_results(text)
        if any_results:
            return results._model("model"), []
        return model_from_rows(str(Location.of(text)), results.frame("model").to_dict("records")), []
    from ttdist.formats.tables.models import read_model

    return read_model(text)
