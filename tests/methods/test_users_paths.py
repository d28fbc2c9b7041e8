"""Each reading gets its own seconds from a user's function."""

import numpy as np
import pandas as pd
import pytest

import ttdist
from ttdist.methods.corrections.users_paths import seconds_from

READINGS = pd.DataFrame({"station": list("BAC") * 40, "distance_deg": np.tile([30.0, 20, 40], 40)})
TERMS = pd.DataFrame({"station": list("ABC"), "s": [1.0, 2, 3]})


@pytest.mark.parametrize(
    "function",
    [
        lambda rows: TERMS.merge(rows, on="station")["s"],
        lambda rows: TERMS.merge(rows, on="station")[["s"]],
        lambda rows: TERMS.assign(s=[0, 1, 0]).merge(rows, on="station")["s"],
        lambda rows: rows.sort_values("distance_deg").merge(TERMS)["s"],
    ],
)
@pytest.mark.parametrize("count", [3, 120])
def test_a_series_numbered_afresh_in_another_order_is_refused(function, count):
    with pytest.raises(ttdist.UsageError, match="each other's corrections"):
        seconds_from(function, READINGS[:count])


@pytest.mark.parametrize(
    ("function", "calls"),
    [
        (lambda rows: rows["station"].map(TERMS.set_index("station")["s"]), 1),
        (lambda rows: rows.merge(TERMS, how="left")["s"].to_numpy(), 1),
        (lambda rows: rows.merge(TERMS, how="left")["s"], 3),
        (lambda rows: pd.Series([rows.loc[at, "distance_deg"] / 10 - 1 for at in range(len(rows))]), 3),
        (lambda rows: (rows["distance_deg"] / 10 - 1).sort_values(), 3),
    ],
)
def test_an_answer_in_the_right_order_is_taken(function, calls):
    seen = []
    assert seconds_from(lambda rows: seen.append(rows) or function(rows), READINGS).tolist() == [2, 1, 3] * 40
    assert len(seen) == calls


def test_random_seconds_are_taken():
    rng = np.random.default_rng(0)
    found = seconds_from(lambda rows: pd.Series(rng.random(len(rows))), READINGS)
    np.testing.assert_array_equal(found, np.random.default_rng(0).random(120))
