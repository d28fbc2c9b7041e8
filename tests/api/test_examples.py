"""The examples in the public docstrings run, and give what they show."""

import doctest
import inspect
import re

import numpy as np
import pandas as pd
import pytest
from stand_in import serving

import ttdist
from ttdist.api.sources import Source

PUBLIC = {name: getattr(ttdist, name) for name in ttdist.__all__}
DOCUMENTED = {name: item for name, item in PUBLIC.items() if inspect.isfunction(item) or name == "Corrections"}
DOCUMENTED |= {name: item for name, item in vars(Source).items() if not name.startswith("_")}


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_docstring_names_every_parameter_and_its_example_holds(
    name, small_store, small_results, picks, stations, client, tmp_path
):
    text = inspect.getdoc(DOCUMENTED[name])
    parameters = set(inspect.signature(DOCUMENTED[name]).parameters) - {"self", "unknown"}
    assert set(re.findall(r"(?m)^    (\w+): ", text)) == parameters
    given = {"store": ttdist.open_store(small_store), "results": small_results, "picks": picks, "stations": stations}
    with serving() as server:
        names = given | {
            "ttdist": ttdist,
            "np": np,
            "pd": pd,
            "client": client,
            "folder": tmp_path,
            "mirror": server.url,
        }
        failed, tried = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, names, name, None, 0))
    assert (failed, tried > 0) == (0, True)
