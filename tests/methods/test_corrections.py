"""Every kind of correction is saved as its table, and applied from there with no further code."""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from helpers import write
from hypothesis import given
from hypothesis import strategies as st

import ttdist
from ttdist.api.run_setup import FilesInMemory
from ttdist.core.citations import EHB
from ttdist.earth.regions import SOURCE_REGIONS
from ttdist.methods.corrections import kind
from ttdist.methods.corrections.kind import Correction, Found, InForce, Target, Timing, empty, kinds_by_table
from ttdist.stages.steps import Step, registry
from ttdist.tables.declaration import declare
from ttdist.tables.schema import RESULTS

PLACES = pd.DataFrame(
    {"station": ["AAA", "BBB", "CCC"], "latitude": [1.0, 41.0, -33.0], "longitude": [2.0, 13.0, 151.0]}
)
TABLES = {
    "curve_terms": lambda s: {"phase": "S", "distance_deg": [30.0, 60.0], "correction_s": s},
    "station_terms": lambda s: {"station": ["CCC"], "a0_s": s, "a1_s": 0.2, "e1_deg": 70, "a2_s": 0.1, "e2_deg": 9},
    "station_weights": lambda s: {"station": ["BBB"], "spread": s},
    "clock_faults": lambda s: {
        "station": ["AAA"],
        "start": pd.Timestamp("1999-01-01"),
        "end": pd.Timestamp("2000-01-01") + pd.Timedelta(days=round(s)),
    },
    "patch_terms": lambda s: {"latitude": 42.5, "longitude": 12.5, "phase": ["P", "PKP"], "correction_s": [s, 0.0]},
}


@pytest.mark.parametrize("table", TABLES)
@given(value=st.floats(0.1, 9))
def test_a_kind_survives_its_table_and_the_trip_to_a_worker(table, value):
    target = Target(PLACES, FilesInMemory())
    read = kinds_by_table()[table].from_table
    first = read(pd.DataFrame(TABLES[table](value)), target).correction
    again = read(first.to_table(target), target).correction
    (sent,) = InForce.from_arrays(InForce().updated(again).to_arrays()).each()
    name, array = next(iter(first.to_arrays().items()))
    assert array.tobytes().strip(b"\0")
    if array.dtype.names:
        assert getattr(sent, name).tolist() == array.tolist()
    else:
        np.testing.assert_allclose(getattr(sent, name), array, atol=1e-12)


def far_p(results):
    return results.frame("arrivals").query("phase == 'P' and distance_deg > 31")


def test_a_new_kind_is_saved_and_applied_with_no_other_code(small_store, tmp_path, monkeypatch):
    monkeypatch.setattr(kind, "_kinds", dict(kind._kinds))
    monkeypatch.setitem(RESULTS, "delays", declare("One delay", "delay_s | float64 | s | Added to every time"))

    @dataclass(frozen=True, eq=False)
    class Delay(Correction):
        table = "delays"
        timing = Timing.BY_PATH

        delay_s: np.ndarray = empty()

        @classmethod
        def from_table(cls, table, target):
            return Found(cls(table["delay_s"].to_numpy()), "a delay")

        def to_table(self, target):
            return pd.DataFrame({"delay_s": self.delay_s})

        def seconds(self, rays):
            return np.full((len(rays.place), 3), self.delay_s[0])

    learn = Step(lambda context: lambda job: job.apply(Delay(np.array([0.75]))), EHB)
    monkeypatch.setitem(registry(), "delay", learn)
    learned = ttdist.run("relocate", small_store, tmp_path / "learned", {"steps": ["delay", "relocate"]})
    applied = ttdist.run("relocate", small_store, tmp_path / "applied", corrections=learned)
    assert set(far_p(learned)["correction_s"]) == set(far_p(applied)["correction_s"]) == {0.75}
    assert applied.frame("notes")["note"].str.contains("a delay").any()


STEP = """
import pandas as pd
import ttdist

def regions(arrivals, corrections):
    stations = arrivals["station"].unique().compute().astype(str)
    terms = pd.DataFrame({{"region": {region}, "station": stations, "correction_s": 0.5, "station_s": -0.25}})
    return ttdist.Corrections(region_terms=terms)
"""


def test_region_terms_from_a_users_step_hold_in_their_region_alone_and_are_saved(
    small_store, small_results, tmp_path, monkeypatch
):
    events = small_results.frame("events").set_index("event_id").dropna(subset="latitude")
    regions = pd.Series(SOURCE_REGIONS.index(*events[["latitude", "longitude"]].to_numpy().T), events.index)
    home = regions.mode()[0]
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    write(tmp_path / "mine.py", STEP.format(region=home))
    pipeline = write(tmp_path / "p.toml", 'steps = ["mine:regions", "relocate"]')
    learned = ttdist.run(pipeline, small_store, tmp_path / "learned")
    applied = ttdist.run("relocate", small_store, tmp_path / "applied", corrections=learned)
    for results in (learned, applied):
        rows = far_p(results)
        inside = rows["event_id"].astype(str).map(regions) == home
        assert inside.any()
        np.testing.assert_allclose(rows["correction_s"], np.where(inside, 0.5, -0.25), atol=1e-6)
