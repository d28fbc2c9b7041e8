"""The driver of learned corrections, seen through the steps that use it."""

import sys

import numpy as np
import pytest
from helpers import write

import ttdist
from ttdist.methods.corrections.curve_terms import CurveTerms
from ttdist.methods.corrections.station_terms import StationTerms
from ttdist.stages import learning
from ttdist.stages.patches import _PatchLearner

STEP = """
import pandas as pd
import ttdist

def terms(arrivals, corrections):
    stations = [*arrivals["station"].unique().compute().astype(str), "ELSEWHERE"]
    return ttdist.Corrections(
        station_terms=pd.DataFrame({"station": stations, "a0_s": 0.25}),
        region_terms=pd.DataFrame({"region": 0, "station": stations, "correction_s": 0.5, "station_s": 0.5}),
    )
"""


@pytest.mark.parametrize("failure", ["no event is selected", "the held-out events object"])
def test_a_failed_step_leaves_earlier_terms_in_force_and_in_the_results(failure, small_store, tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    write(tmp_path / "mine.py", STEP)
    pipeline = write(tmp_path / "p.toml", 'steps = ["mine:terms", "time-terms", "source-regions", "relocate"]')
    least = 100_000 if failure == "no event is selected" else 10
    monkeypatch.setattr(learning, "score_corrections", lambda *passes, trusted: False)
    settings = {"time_terms.min_readings": least, "source_regions.min_readings": least, "time_terms.iterations": 1}
    results = ttdist.run(pipeline, small_store, tmp_path / "r", settings | {"source_regions.iterations": 1})
    assert ("convergence" in results) == (least == 10)
    assert "ELSEWHERE" in set(results.frame("station_terms")["station"])
    for one in (results, ttdist.run("relocate", small_store, tmp_path / "again", corrections=results)):
        far_p = one.frame("arrivals").query("phase == 'P' and distance_deg > 31")
        np.testing.assert_allclose(far_p["correction_s"], 0.75, atol=1e-6)


def test_the_next_step_is_scored_without_the_refit_and_refits_with_it(simulate, tmp_path, monkeypatch):
    seen = {}
    relocate = _PatchLearner.relocate

    def watched(self, label):
        seen[label] = self.job.corrections
        return relocate(self, label)

    monkeypatch.setattr(_PatchLearner, "relocate", watched)
    settings = {"steps": ["time-terms", "patches"], "time_terms.iterations": 1, "patches.iterations": 1}
    settings |= {"patches.min_windows": 2}
    results = ttdist.run("relocate", simulate(250)[0], tmp_path / "r", settings)
    published = np.sort(results.frame("station_terms")["a0_s"].dropna().to_numpy())
    first, last = (seen[label][StationTerms].coefficients_s[:, 0] for label in ("iteration 1", "all events"))
    np.testing.assert_allclose(np.sort(last[last != 0]), published[published != 0])
    assert first.any()
    assert np.abs(first - last).max() > 0.01
    assert seen["iteration 2"][CurveTerms] is seen["iteration 1"][CurveTerms]
