import numpy as np
import pandas as pd
import pytest
from helpers import NO_ANOMALIES

import ttdist
from ttdist.api.corrections import find_corrections
from ttdist.methods.corrections.matching import matched


def test_the_1983_terms_are_centred_and_skip_a_reused_code():
    terms = find_corrections("da83")[1].station_terms
    assert terms["a0_s"].mean() == pytest.approx(0)
    places = pd.DataFrame({"station": "ABU", "latitude": [34.9, 44.9], "longitude": 135.6})
    found = matched(terms, places)
    assert found["place"].tolist() == [0]
    assert found["a0_s"].item() == pytest.approx(0.51 - 0.39, abs=0.01)


def test_the_1983_terms_lower_the_spread_of_real_p(shared):
    folder, spreads_s = shared / "bulletins", []
    for corrections in (None, "da83"):
        results = ttdist.locate(folder / "tunisia.isf", folder / "isc_stations.txt", corrections=corrections)
        far = results.frame("arrivals").query("phase == 'P' and 30 < distance_deg < 90 and time < '1990'")
        spreads_s.append(far["residual_s"].abs().clip(upper=3).mean())
    assert spreads_s[1] < spreads_s[0]
    assert any("Anderson, D. L. (1983)" in paper for paper in results.attrs["references"])


def test_pwp_follows_pp_by_two_seconds_under_the_least_water_of_ehb():
    first, second = (ttdist.travel_times(name, 60, 100, water_depth_km=1.5)["time_s"] for name in ("pP", "pwP"))
    assert float(second - first) == pytest.approx(2, abs=0.05)
    with pytest.raises(ttdist.TtdistError, match="water depth"):
        ttdist.travel_times("pwP", 60, 100)


def test_only_reflections_have_bounce_points(small_results):
    arrivals = small_results.frame("arrivals")
    assert arrivals.query("phase == 'P'")["water_depth_km"].isna().all()
    assert arrivals.query("phase == 'pwP'")["water_depth_km"].min() > 1.4
    rows = arrivals.query("phase == 'pP'").merge(small_results.frame("events"), on="event_id")
    north_deg = rows["bounce_latitude"] - rows["latitude"]
    assert np.corrcoef(north_deg, rows["depth_km"] * np.cos(np.radians(rows["azimuth_deg"])))[0, 1] > 0.9


def test_noise_teaches_no_patch_correction(simulate, run):
    results = run("ehb", simulate(150, **NO_ANOMALIES)[0], {"patches.min_windows": 4})
    assert results.scores["patches.trust"] == 0
    assert not results.frame("arrivals")["correction_s"].abs().max()
