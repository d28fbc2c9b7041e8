"""The accuracy figures of docs/validation.md that depend on a run. Takes five minutes on two cores.

python benchmarks/validation.py [SHARED]
"""

import itertools
import re
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import real_locations
from scipy.spatial import KDTree

import ttdist
from ttdist.api.models import find_model
from ttdist.earth.constants import DATA, KM_PER_DEG
from ttdist.earth.geodesy import distance_azimuth
from ttdist.earth.model_files import load_model
from ttdist.earth.subduction import near_subduction
from ttdist.execution.clusters import Where, connect
from ttdist.execution.progress import Monitor
from ttdist.methods.numerics.statistics import rms
from ttdist.methods.places import vectors_of
from ttdist.simulation.recovery import curve_error_s, location_errors, station_term_errors_s

SHARED = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[2] / "shared")
BULLETINS = SHARED / "bulletins"
PLAIN = {"station_terms": 0, "path_anomaly_s": 0, "curve_anomaly_s": 0}
UNCAPPED = {"steps": ["amplitudes"], "amplitudes": {"events_per_region": [0], "min_mb": 3, "max_mb": 7}}


class Study:
    def __init__(self, folder: Path, scheduler: str) -> None:
        self.on: dict[str, Any] = {"scheduler": scheduler}
        self.paths = (folder / str(number) for number in itertools.count())

    def ingest(self, *files: Path) -> Path:
        ttdist.ingest(files, store := next(self.paths), BULLETINS / "isc_stations.txt", **self.on)
        return store

    def simulate(self, events: int, seed: int = 0, **settings: float | str) -> tuple[Path, dict[str, pd.DataFrame]]:
        store = next(self.paths)
        return store, ttdist.simulate(store, events=events, seed=seed, settings=settings, **self.on)

    def run(self, pipeline: str, store: Path, settings: dict | None = None, after: Any = None) -> ttdist.Results:
        return ttdist.run(pipeline, store, next(self.paths), settings, after and after._where.url, **self.on)


def apart_km(one: pd.DataFrame, other: pd.DataFrame) -> np.ndarray:
    return distance_azimuth(vectors_of(one), vectors_of(other))[0] * KM_PER_DEG


def teleseismic_p(results: ttdist.Results) -> pd.DataFrame:
    return results.frame("arrivals").query(
        "phase == 'P' and 30 <= distance_deg <= 90 and use != 'repeats another report'"
    )


def lower_mantle_km_s(results: ttdist.Results) -> float:
    radii, models = np.arange(3700.0, 5501, 25), (find_model(results._where.url), load_model("sp6"))
    return np.abs(np.subtract(*(model.speed_km_s(0, model.shell_at(radii), radii) for model in models))).max()


def agreement_with_isc(study: Study, store: Path) -> None:
    isc, moved = ttdist.open_store(store).frame("events"), next(study.paths)
    text = "".join(path.read_text() for path in sorted(BULLETINS.glob("isc_2010_*.isf")))
    moved.write_text(
        re.sub(r"(?m)^(\d{4}/.{31})(.{8})", lambda found: f"{found[1]}{float(found[2]) + 0.27:8.4f}", text)
    )
    for label, pipeline, case in (
        ("relocate", "relocate", store),
        ("30 km off", "relocate", study.ingest(moved)),
        ("ehb", "ehb", store),
        ("all", "all", store),
    ):
        results = study.run(pipeline, case)
        events = results.frame("events")
        stations = (
            teleseismic_p(results)
            .groupby("event_id", observed=False)["station"]
            .nunique()[events["event_id"]]
            .to_numpy()
        )
        good = (stations >= 30) & (events["gap_deg"] < 180)
        off_km, depth_km = apart_km(events, isc), (events["depth_km"] - isc["depth_km"]).abs()
        print(
            f"{label}: {good.sum()} events, {np.median(off_km[good]):.1f} km, "
            f"depth {depth_km[good].median():.1f} km; all {np.median(off_km):.1f} km"
        )
    truths = study.ingest(BULLETINS / "caucasus_1967.isf", BULLETINS / "peru_2010.isf2")
    origins, ours = ttdist.open_store(truths).frame("origins"), study.run("relocate", truths).frame("events")
    print(
        "Caucasus from IASPEI:",
        apart_km(ours[:1], origins.query("author == 'IASPEI'")).round(1),
        "Peru depth:",
        ours["depth_km"][1].round(1),
    )
    steps = [step for step in (SHARED / "reference/PB2002_steps.dat").read_text().splitlines() if step[92:95] == "SUB"]
    trenches = pd.DataFrame(
        [(float(step[21:28]), float(step[12:20])) for step in steps], columns=["latitude", "longitude"]
    )
    shallow = isc.query("depth_km < 50")
    near = KDTree(vectors_of(trenches)).query(vectors_of(shallow))[0] * 6371 <= 300
    print(
        "class II agrees for",
        (near == near_subduction(shallow["latitude"].to_numpy(), shallow["longitude"].to_numpy())).sum(),
        "of",
        len(near),
    )


def real_reductions(study: Study, store: Path) -> None:
    curve = study.run("time-terms", store).frame("curves").query("event_class == 'all' and 30 <= distance_deg <= 90")
    published = {
        "1983": pd.read_csv(DATA / "da83_p_times.csv").query("event_class == 'I'"),
        "1993": pd.read_csv(DATA / "md93_summary_times.csv").query("phase == 'P'"),
    }
    for year, theirs in published.items():
        both = curve.merge(theirs, on="distance_deg")
        off = both["observed_s_x"] - both["observed_s_y"]
        print(
            f"P curve minus {year}: {len(both)} cells, "
            f"mean {off.mean():.2f}, sd {off.std():.2f}, error {rms(both['error_s']):.2f} s"
        )
    results = ttdist.invert("md93", "iasp91", next(study.paths))
    print({name: round(value, 3) for name, value in results.scores.items() if ".rms" in name})
    print(
        f"lower mantle {lower_mantle_km_s(results):.4f} km/s; radii",
        find_model(results._where.url).radii_km[-3:-1].round(1),
    )
    results, text = study.run("amplitudes", store, UNCAPPED), (SHARED / "reference/mb/VCmbQ.dat").read_text()
    values = np.array(re.sub("#.*", "", text).split(), float)
    count = int(values[0])
    theirs = values[4 + count + int(values[1 + count]) :].reshape(count, -1)[:, 1]
    curve, sizes = (
        results.frame("amplitude_curves").query("depth_min_km == 0 and 30 <= distance_deg <= 90"),
        results.frame("magnitudes"),
    )
    print(
        "from Veith-Clawson:",
        (curve["correction"] - np.interp(curve["distance_deg"], values[1 : 1 + count], theirs)).std().round(3),
    )
    off = (sizes["mb"] - sizes["reported_mb"]).dropna()
    print(f"mb minus the ISC's, {len(off)} events: median {off.median():.2f}, median size {off.abs().median():.2f}")


def simulated_locations(study: Study) -> None:
    for swapped in (1 / 3, 0.8):
        store, truth = study.simulate(1500, readings=140, swapped_share=swapped, depth_error_km=15, **PLAIN)
        errors = location_errors(study.run("relocate", store).frame("events"), truth["events"])
        for label, off in (
            ("110-170 readings", errors.query("110 <= readings <= 170")["depth_off_km"]),
            ("all", errors["depth_off_km"]),
        ):
            print(
                f"swapped {swapped:.2f}, {label}: {len(off)} events, "
                f"{(off.abs() < 5).mean():.1%} within 5 km, bias {off.mean():.2f} km"
            )
    cases = [PLAIN, PLAIN | {"stations": 3000, "readings": 400}, PLAIN | {"correlated_error_s": 0, "outlier_share": 0}]
    cases += [PLAIN | {"stations": 3000, "correlated_error_s": 0.8, "reading_error_s": 0.8, "correlation_km": 1500}, {}]
    for settings in cases:
        store, truth = study.simulate(2000, 1, **settings)
        for pipeline in ("relocate", "ehb", "all")[: 1 if settings else 3]:
            errors = location_errors(study.run(pipeline, store).frame("events"), truth["events"])
            print(
                pipeline,
                settings,
                f"{errors['inside'].mean():.1%} inside, median {errors['epicentre_off_km'].median():.1f} km",
            )


def simulated_reductions(study: Study) -> None:
    quiet = {"correlated_error_s": 0, "outlier_share": 0, "path_anomaly_s": 0, "depth_error_km": 0, "deep_share": 0}
    store, truth = study.simulate(5000, stations=500, readings=330, min_mb=5.5, reading_error_s=0.7, **quiet)
    for method in ("joint", "cycle"):
        began, results = time.perf_counter(), study.run("time-terms", store, {"time_terms.method": method})
        curve = [
            curve_error_s(results.frame("curves"), truth["curve"], column) for column in ("observed_s", "smoothed_s")
        ]
        terms = station_term_errors_s(results.frame("station_terms"), truth["stations"], 15)
        print(
            method,
            "curve, smoothed, static, azimuthal:",
            np.round([*curve, *terms], 3),
            f"{time.perf_counter() - began:.0f} s",
        )
    store, _ = study.simulate(3000, model="sp6", curve_anomaly_s=0, readings=300)
    print(f"SP6's lower mantle from iasp91: {lower_mantle_km_s(study.run('earth-model', store)):.4f} km/s")
    store, truth = study.simulate(
        2500, min_mb=5, max_mb=6, deep_share=0, amplitude_share=1, readings=400, depth_error_km=0
    )
    for more in ({"thresholds": store / "truth/thresholds.csv"}, {}, {"method": "least-squares"}):
        results = study.run(
            "amplitudes",
            store,
            UNCAPPED | {"amplitudes": UNCAPPED["amplitudes"] | more | {"depth_ranges_km": [[0, 100]]}},
        )
        curve = results.frame("amplitude_curves").merge(truth["amplitude_curve"], on="distance_deg")
        terms = results.frame("amplitude_station_terms").merge(truth["stations"], on="station")
        sizes = results.frame("magnitudes").merge(truth["events"], on="event_id")
        offs = (
            curve["correction_x"] - curve["correction_y"],
            terms["term"] - terms["amplitude_term"] + terms["amplitude_term"].mean(),
            sizes["mb_x"] - sizes["mb_y"],
        )
        covered = [
            (off.abs() < 1.96 * table["error"]).mean() for off, table in zip(offs, (curve, terms, sizes), strict=True)
        ]
        print(
            list(more),
            "curve, stations, mb: rms",
            np.round(list(map(rms, offs)), 3),
            "covered",
            np.round(covered, 2),
            f"PKP bias {offs[0][curve['distance_deg'] > 115].mean():.3f}",
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, connect(Where.of(None), Monitor("validation", quiet=True)) as engine:
        study = Study(Path(scratch), engine.client.scheduler.address)
        if BULLETINS.is_dir():
            isc_2010 = study.ingest(*sorted(BULLETINS.glob("isc_2010_*.isf")))
            real_locations.main(SHARED)
            agreement_with_isc(study, isc_2010)
            real_reductions(study, isc_2010)
        simulated_locations(study)
        simulated_reductions(study)
