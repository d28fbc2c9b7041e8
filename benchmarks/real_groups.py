"""The relative relocation on real events: Wells, the Alaskan sequence in halves, and the North Korean tests.

python benchmarks/real_groups.py [SHARED]
"""

import itertools
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from real_locations import BULLETINS, Readings

import ttdist
from ttdist.execution.clusters import Where, connect
from ttdist.execution.progress import Monitor
from ttdist.methods.locator.quality import ellipse_matrices_km2
from ttdist.methods.places import vectors_of
from ttdist.methods.relative.solve import offsets_km

# Rough origins, all at one place, so that the offsets can come from the differential times alone.
TEST_TIMES = {
    "DPRK1": "2006-10-09T01:35:28",
    "DPRK2": "2009-05-25T00:54:43",
    "DPRK3": "2013-02-12T02:57:51",
    "DPRK4": "2016-01-06T01:30:01",
    "DPRK5": "2016-09-09T00:30:01",
    "DPRK6": "2017-09-03T03:30:01",
}
# East and north of the test of 2009, by a plain robust fit to teleseismic P.
TEST_OFFSETS_KM = {"DPRK1": (1.98, -0.35), "DPRK3": (-0.27, -0.29), "DPRK4": (-0.56, 0.23), "DPRK5": (-0.12, 0.33)}


class Study:
    def __init__(self, shared: Path, folder: Path, **on: Any) -> None:
        self.shared, self.on, self.paths = shared, on, (folder / f"{number}.csv" for number in itertools.count())

    def ingest(self, picks: Any, stations: Any = None) -> Path:
        stations = self.shared / "bulletins/isc_stations.txt" if stations is None else stations
        ttdist.ingest(picks, store := next(self.paths).with_suffix(".zarr"), stations, **self.on)
        return store

    def run(self, store: Any, settings: dict | None = None, pipeline: str = "relative", **more: Any) -> ttdist.Results:
        return ttdist.run(pipeline, store, next(self.paths).with_suffix(".zarr"), settings, **self.on, **more)

    def references(self, rows: pd.DataFrame) -> dict[str, str]:
        rows.to_csv(file := next(self.paths))
        return {"relative.reference": str(file)}


def events_of(results: ttdist.Results) -> pd.DataFrame:
    return results.frame("events").set_index("event_id")


def singles_of(events: pd.DataFrame) -> pd.DataFrame:
    return events.assign(latitude=events["single_latitude"], longitude=events["single_longitude"])


def misses_km(one: pd.DataFrame, other: pd.DataFrame, *, relative: bool) -> np.ndarray:
    off_km = offsets_km(vectors_of(one), vectors_of(other.loc[one.index]))
    return off_km - relative * np.median(off_km, axis=0)


def median_km(off_km: np.ndarray) -> float:
    return float(np.median(np.hypot(*off_km.T)))


def inside(off_km: np.ndarray, prefix: str, *tables: pd.DataFrame) -> np.ndarray:
    names = [prefix + name for name in ("major_km", "minor_km", "major_azimuth_deg")]
    ellipses = sum(ellipse_matrices_km2(*table[names].to_numpy().T) for table in tables)
    return np.einsum("ni,nij,nj->n", off_km, np.linalg.inv(ellipses), off_km) <= 1


def wells_beyond_near_stations(study: Study) -> tuple[Path, pd.DataFrame]:
    readings = Readings(study.shared, BULLETINS["Wells"])
    truth = pd.read_csv(study.shared / "reference/wells_2008_calibrated.csv", dtype={"event_id": str})
    return study.ingest(readings.picks[readings.distance_deg > 2.5]), truth.set_index("event_id")


def wells(study: Study, every: int = 1) -> dict[str, float]:
    store, truth = wells_beyond_near_stations(study)
    events = events_of(study.run(store))
    relative_km, medians_km, held = misses_km(events, truth, relative=True), [], []
    for reference in events.index[::every]:
        others = events_of(study.run(store, study.references(truth.loc[[reference]]))).drop(reference)
        medians_km.append(median_km(off_km := misses_km(others, truth, relative=False)))
        held.append(inside(off_km, "", others).mean())
    return {
        "single relative miss (km)": median_km(misses_km(singles_of(events), truth, relative=True)),
        "relative miss (km)": median_km(relative_km),
        "inside the relative ellipse": inside(relative_km, "relative_", events).mean(),
        "miss with one reference (km)": float(np.median(medians_km)),
        "inside with one reference": float(np.mean(held)),
    }


def alaska(study: Study, split: str) -> dict[str, float]:
    readings = Readings(study.shared, BULLETINS["Alaska, large"] + BULLETINS["Alaska, small"])
    half = readings.halves()[split]
    one, other = (events_of(study.run(study.ingest(readings.picks[kept]))) for kept in (half, ~half))
    both = one.dropna(subset="group").index.intersection(other.dropna(subset="group").index)
    one, other = one.loc[both], other.loc[both]
    off_km = misses_km(one, other, relative=True)
    return {
        "events": len(both),
        "single apart (km)": median_km(misses_km(singles_of(one), singles_of(other), relative=False)),
        "the same about their mean (km)": median_km(misses_km(singles_of(one), singles_of(other), relative=True)),
        "grouped apart (km)": median_km(misses_km(one, other, relative=False)),
        "about their mean (km)": median_km(off_km),
        "inside the relative ellipses": inside(off_km, "relative_", one, other).mean(),
    }


def north_korea(study: Study) -> dict[str, float]:
    folder = study.shared / "bulletins/dprk"
    names = ["station", "phase", "latitude", "longitude"]
    stations = pd.read_csv(folder / "DPRK_ak135_slovecs.txt", sep=r"\s+", header=None, usecols=range(4), names=names)
    origins = pd.DataFrame({"event_id": list(TEST_TIMES), "time": list(TEST_TIMES.values())})
    store = study.ingest(
        origins.assign(latitude=41.295, longitude=129.08, depth_km=0.0),
        stations.drop(columns="phase").drop_duplicates("station"),
    )
    lines = (folder / "DPRK_CC_times.txt").read_text().splitlines()
    (file := next(study.paths)).write_text("\n".join(line for line in lines if line.split()[5] == "P"))
    events = events_of(study.run(store, {"relative.differential_times": str(file)}))
    off_km = offsets_km(vectors_of(events.loc[["DPRK2"]]), vectors_of(events.loc[list(TEST_OFFSETS_KM)]))[:, ::-1]
    apart_km = np.hypot(*(off_km - np.array(list(TEST_OFFSETS_KM.values()))).T)
    return {f"{name} off (km)": value for name, value in zip(TEST_OFFSETS_KM, apart_km, strict=True)}


if __name__ == "__main__":
    shared_folder = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[2] / "shared")
    with tempfile.TemporaryDirectory() as scratch, connect(Where.of(None), Monitor("groups", quiet=True)) as engine:
        shared_study = Study(shared_folder, Path(scratch), client=engine.client)
        print("Wells beyond 2.5 degrees", pd.Series(wells(shared_study)).round(2).to_string(), sep="\n")
        for kind in ("random stations", "sectors"):
            print(f"Alaska, halves by {kind}", pd.Series(alaska(shared_study, kind)).round(2).to_string(), sep="\n")
        print("North Korea", pd.Series(north_korea(shared_study)).round(3).to_string(), sep="\n")
