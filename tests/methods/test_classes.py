import numpy as np
import pandas as pd
import pytest

from ttdist.methods.time_terms.classes import class_tables
from ttdist.methods.time_terms.station_terms import window_sums


def test_an_azimuthal_term_does_not_pass_for_source_bias():
    azimuth = np.radians([10, 50, 190, 10, 50, 110])
    second = np.repeat([0, 1], 3)
    sums = window_sums(second, 2, np.cos(azimuth), np.sin(azimuth), np.cos(azimuth) + 0.3 * second, np.ones(6))
    places = pd.DataFrame({"station": ["AAA"], "latitude": 0.0, "longitude": 0.0})
    row = class_tables(sums[None], places, 1)["class_differences"].iloc[0]
    assert (row["windows"], row["difference_s"]) == (2, pytest.approx(0.3))
    assert class_tables(sums[None], places, 2)["class_differences"].empty
