import numpy as np
import pandas as pd
import pytest

from ttdist.methods.amplitudes import curves, magnitudes, standard
from ttdist.methods.amplitudes.selection import too_few
from ttdist.methods.locator.catalogue import briefs_of, generic_magnitudes
from ttdist.methods.numerics.statistics import rms
from ttdist.stages.event_tables import use_computed_mb
from ttdist.stages.job import Outputs
from ttdist.store.runs import Runs


@pytest.mark.parametrize(("name", "printed_to"), [("gutenberg-richter", 0.1), ("veith-clawson", 0.01)])
def test_the_standard_curves_have_the_means_of_lilwalls_table_4(name, printed_to):
    for depth_km in (0, 100, 400):
        mean = standard.standard_correction(name, np.full(61, depth_km), np.arange(30, 91)).mean()
        assert mean == pytest.approx(curves.baseline(name, depth_km), abs=printed_to)


def test_an_unreported_magnitude_is_computed_mb_else_a_small_count_else_empty():
    reported = pd.DataFrame({"mw": [6.1, *[np.nan] * 3], "ms": np.nan, "mb": np.nan})
    size, kind = generic_magnitudes(reported, np.array([1700, 1700, 1700, 100]))
    events = pd.DataFrame({"event_id": list("abcd"), "magnitude": size, "magnitude_type": kind, "status": "free"})
    briefs = briefs_of(events.assign(shift_km=0.0, depth_km=0.0, reported_depth_km=0.0))
    outputs = Outputs({"events": Runs.of(events)}, by_event={"briefs": briefs, "mb": np.array([5, 7, np.nan, np.nan])})
    use_computed_mb(outputs)
    assert outputs.frames["events"].makers[0]()["magnitude"].tolist() == pytest.approx(
        [6.1, 7, np.nan, 5.07], nan_ok=True
    )
    assert outputs.frames["frequency_magnitude"]["count"].sum() == 3


def test_two_stations_do_not_set_the_uncertainty_of_the_others():
    stations = pd.DataFrame({"place": [0, 1], "term": [0.01, -0.01], "error": 0.1})
    assert magnitudes.known_terms(pd.DataFrame(), stations, 0.0, 3)["sigma"][2] == pytest.approx(0.2, abs=0.03)


def test_one_event_or_one_zone_gives_no_curve():
    assert too_few(pd.DataFrame({"region": [7]}))
    assert too_few(pd.DataFrame({"region": [200, 201] * 100}))
    assert not too_few(pd.DataFrame({"region": range(0, 400, 40)}))


def test_mb_from_the_standard_curve_agrees_with_the_isc(real, run):
    results = run("magnitudes", real("isc_2010_*.isf"), {"steps": ["magnitudes"]})
    sizes = results.frame("magnitudes").set_index("event_id")
    plain = results.frame("station_magnitudes").groupby("event_id")["station_mb"].median()
    assert (plain - sizes["reported_mb"]).abs().median() < 0.06
    assert (sizes["mb"] - sizes["reported_mb"]).abs().median() < 0.15


@pytest.mark.parametrize(
    ("events", "kind"),
    [(300, {}), (60, {"readings": 60}), (300, {"amplitude_term_sigma": 0})],
    ids=["global", "thin", "noise"],
)
def test_stated_errors_are_the_true_ones(simulate, run, events, kind):
    store, truth = simulate(events, **{"min_mb": 5, "max_mb": 6, "deep_share": 0, "amplitude_share": 1} | kind)
    results = run("amplitudes", store, {"steps": ["amplitudes"], "amplitudes.depth_ranges_km": [[0, 100]]})
    curve = results.frame("amplitude_curves").merge(truth["amplitude_curve"], on="distance_deg")
    terms = results.frame("amplitude_station_terms").merge(truth["stations"], on="station")
    sizes = results.frame("magnitudes").merge(truth["events"], on="event_id").dropna(subset="mb_x")
    ratios = [
        rms((curve["correction_x"] - curve["correction_y"]) / curve["error"]),
        rms((terms["term"] - terms["amplitude_term"] + terms["amplitude_term"].mean()) / terms["error"]),
        rms((sizes["mb_x"] - sizes["mb_y"]) / sizes["error"]),
    ]
    assert ratios == pytest.approx([1.05] * 3, abs=0.35)


def test_one_zone_gives_no_curve_but_magnitudes_with_true_errors(simulate, run):
    store, truth = simulate(60, zones=1, min_mb=5, max_mb=6, deep_share=0, amplitude_share=1)
    results = run("amplitudes", store, {"steps": ["amplitudes", "magnitudes"]})
    assert results.frame("amplitude_curves").empty
    sizes = results.frame("magnitudes").merge(truth["events"], on="event_id").dropna(subset="mb_x")
    assert 0.7 < rms((sizes["mb_x"] - sizes["mb_y"]) / sizes["error"]) < 1.4
