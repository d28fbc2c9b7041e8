"""Speed and memory of whole commands, start-up included, beside ObsPy in the same run.

    python benchmarks/speed.py SCRATCH [peers] [scaling] [full] [--bulletins DIR]

`peers` (the default) takes 3 minutes on two cores, `scaling` about 15, and `full` 25 with 15 GB of disk.
The environment variable PIPELINES limits `scaling` to some pipelines.
"""

import argparse
import itertools
import os
import re
import shutil
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Measured, size_gb, ttdist
from obspy import read_events
from obspy.taup import TauPyModel

import ttdist as api
from ttdist.simulation.recovery import recovery

PIPELINES = ("relocate", "ehb", "time-terms", "source-regions", "earth-model", "amplitudes", "all")
# Like ISC-EHB: 226 readings an event at 10,000 stations. The simulator's setting is only roughly its mean.
LIKE_ISC_EHB = ("--set", "stations=10000", "--set", "readings=238", "--set", "years=55", "--set", "first_year=1964")


def best_s(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def simulated(scratch: Path, events: int, kind: str = "--store") -> Path:
    path = scratch / f"{kind[2:]}-{events}"
    if not path.exists():
        ttdist("simulate", kind, path, "--events", events, *LIKE_ISC_EHB)
    return path


def ingest(files: list[Path], stations: Path, store: Path) -> Measured:
    shutil.rmtree(store, ignore_errors=True)
    return ttdist("ingest", *files, "--stations", stations, "--store", store)


def run(pipeline: str, store: Path, *more: object) -> Measured:
    shutil.rmtree(store.with_name("results"), ignore_errors=True)
    return ttdist("run", pipeline, "--store", store, "--out", store.with_name("results"), *more)


def readings(store: Path) -> int:
    return sum(entry.arrivals for entry in api.open_store(store)._manifest.by_event)


def replicated(bulletins: Path, scratch: Path, copies: int) -> Path:
    """One large file of the real events again and again, under new ids."""
    texts = [path.read_text() for path in sorted(bulletins.glob("isc_2010_*.isf"))]
    body = "".join(text[text.index("Event ") : text.index("\nSTOP") + 1] for text in texts)
    numbers = itertools.count(1)
    with (scratch / "real.isf").open("w") as file:
        file.write("DATA_TYPE BULLETIN IMS1.0:short\nISC Bulletin\n")
        for _ in range(copies):
            file.write(re.sub(r"(?m)^Event +\d+", lambda _: f"Event {next(numbers):8}", body))
        file.write("STOP\n")
    return scratch / "real.isf"


def obspy_rate(path: Path, scratch: Path) -> float:
    """Phase lines a second that ObsPy reads, on a file's first events."""
    with path.open() as file:
        text = file.read(900_000)
    sample = scratch / "sample.isf"
    sample.write_text(text[: text.rindex("Event ")] + "STOP\n")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return len(re.findall(r"(?m)^.{73}[T_][A_][S_] ", sample.read_text())) / best_s(lambda: read_events(sample), 2)


def peers(scratch: Path, bulletins: Path) -> None:
    rng, taup, small = np.random.default_rng(0), TauPyModel("ak135"), simulated(scratch, 100, "--isf")
    ingest(list(small.glob("*.isf")), small / "stations.csv", scratch / "small")
    run("relocate", scratch / "small")
    print(f"ttdist --help: {min(ttdist('--help').seconds for _ in range(3)):.2f} s")
    print(
        f"warm relocate of {readings(scratch / 'small'):,} readings: {run('relocate', scratch / 'small').seconds:.1f} s"
    )
    taup_s = best_s(lambda: [taup.get_travel_times(depth, 50, ["P"]) for depth in rng.uniform(1, 600, 40)]) / 40
    distance, depth = rng.uniform(0, 97, 10**6), rng.uniform(0, 700, 10**6)
    point_s = best_s(lambda: api.travel_times("P", distance, depth)) / 10**6
    print(
        f"TauP: {1e3 * taup_s:.1f} ms; travel_times: {1e9 * point_s:.0f} ns a point, {taup_s / point_s:,.0f} times TauP"
    )
    folder = simulated(scratch, 15_000, "--isf")
    inputs = {"simulated": (sorted(folder.glob("*.isf")), folder / "stations.csv", min(folder.glob("*.isf")))}
    if bulletins.is_dir():
        inputs["real"] = (
            [replicated(bulletins, scratch, 200)],
            bulletins / "isc_stations.txt",
            bulletins / "isc_2010_1.isf",
        )
    for name, (files, stations, sample) in inputs.items():
        done, theirs = ingest(files, stations, scratch / "store"), obspy_rate(sample, scratch)
        count = readings(scratch / "store")
        rate = count / done.seconds
        print(f"{name}, {count:,} readings")
        print(f"  ingest: {done}; {rate:,.0f} a second, {rate / theirs:.0f} times read_events ({theirs:,.0f} a second)")
        done = run("relocate", scratch / "store")
        rate = count / done.seconds
        print(f"  relocate: {done}; {rate:,.0f} a second, {rate * taup_s:,.0f} in one TauP call")


def scaling(scratch: Path, _: Path) -> None:
    small, large = simulated(scratch, 4_450), simulated(scratch, 44_500)
    print(f"{readings(small):,} and {readings(large):,} readings")
    run("all", simulated(scratch, 500))  # compiles the kernels
    for pipeline in os.environ.get("PIPELINES", " ".join(PIPELINES)).split():
        few, many = run(pipeline, small), run(pipeline, large)
        print(f"{pipeline}: {few} | {many} | {many.seconds / few.seconds:.1f} times", flush=True)
        if pipeline == "relocate":
            one = run(pipeline, large, "--workers", 1)
            print(f"  one worker: {one}; two are {one.seconds / many.seconds:.2f} times as fast")


def full(scratch: Path, _: Path) -> None:
    folder, store = simulated(scratch, 208_000, "--isf"), scratch / "store"
    done = ingest(sorted(folder.glob("*.isf")), folder / "stations.csv", store)
    print(f"ingest of {readings(store):,} readings, {size_gb(folder):.1f} GB: {done}; store {size_gb(store):.2f} GB")
    print(f"  {done.costs}")
    for pipeline in ("relocate", "all"):
        done = run(pipeline, store)
        print(f"{pipeline}: {done}; results {size_gb(scratch / 'results'):.2f} GB\n  {done.costs}")
        for name, step in done.steps:
            print(f"  {name}: {step}; {step.costs}", flush=True)
    found = api.open_results(scratch / "results")
    truth = {path.stem: pd.read_csv(path, keep_default_na=False, na_values=[""]) for path in folder.glob("truth/*.csv")}
    for name, value in recovery(found.frame, truth).items():
        print(f"  {name}: {value}")
    done = ttdist("report", scratch / "results", "-o", page := scratch / "report.html")
    print(f"report: {done.seconds:.0f} s, {done.client_gb:.2f} GB of memory, {page.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peers, scaling, full)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("parts", nargs="*", default=["peers"])
    parser.add_argument("--bulletins", type=Path, default=Path(__file__).parents[2] / "shared/bulletins")
    options = parser.parse_args()
    options.scratch.mkdir(exist_ok=True)
    for name in options.parts:
        parts[name](options.scratch, options.bulletins)
