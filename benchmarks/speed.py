"""Speed and memory of whole commands, start-up included, beside their yardsticks in the same run.

    python benchmarks/speed.py SCRATCH [first] [small] [peers] [workers] [events] [full] [--base CHECKOUT]

With `--base`, another commit's checkout is timed in turn. On two cores `full` takes half an hour and 15 GB of disk,
and each other part up to ten minutes.
"""

import argparse
import itertools
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from measure import HERE, Measured, size_gb, ttdist
from obspy import read_events
from obspy.taup import TauPyModel

import ttdist as api
from ttdist.simulation.recovery import recovery

# Like ISC-EHB: 226 readings an event at 10,000 stations. The simulator's setting is only roughly its mean.
LIKE_ISC_EHB = ("--set", "stations=10000", "--set", "readings=238", "--set", "years=55", "--set", "first_year=1964")


def best_s(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def simulated(scratch: Path, events: int, kind: str = "--store", settings: tuple = LIKE_ISC_EHB) -> Path:
    path = scratch / f"{kind[2:]}-{events}"
    if not path.exists():
        ttdist("simulate", kind, path, "--events", events, *settings)
    return path


def ingest(files: list[Path], stations: Path, store: Path, **where: Path) -> Measured:
    shutil.rmtree(store, ignore_errors=True)
    return ttdist("ingest", *files, "--stations", stations, "--store", store, **where)


def run(pipeline: str, store: Path, *more: object, **where: Path) -> Measured:
    shutil.rmtree(store.with_name("results"), ignore_errors=True)
    return ttdist("run", pipeline, "--store", store, "--out", store.with_name("results"), *more, **where)


def import_s() -> float:
    command = [sys.executable, "-c", "import numba, xarray, zarr, distributed"]
    return statistics.median(best_s(lambda: subprocess.run(command, check=True), 1) for _ in range(3))


def taup_s() -> float:
    rng, taup = np.random.default_rng(0), TauPyModel("ak135")
    return best_s(lambda: [taup.get_travel_times(depth, 50, ["P"]) for depth in rng.uniform(1, 600, 30)]) / 30


def real_files(bulletins: Path) -> tuple[list[Path], Path]:
    """95 events of the ISC's for 2010, and its station list."""
    return sorted(bulletins.glob("isc_2010_*.isf")), bulletins / "isc_stations.txt"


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


def first(scratch: Path, bulletins: Path, checkouts: dict[str, Path]) -> None:
    for name, checkout in checkouts.items():
        ingest(*real_files(bulletins), scratch / "store", checkout=checkout)
        with tempfile.TemporaryDirectory() as folder:
            before_s = import_s()
            done_s = run("relocate", scratch / "store", checkout=checkout, cache=Path(folder, "one")).seconds
            unit_s = (before_s + import_s()) / 2
            print(f"{name}: first relocate {done_s:.1f} s, {done_s / unit_s:.1f} imports of {unit_s:.2f} s")
            demo = ttdist("demo", "--out", f"{folder}/demo", checkout=checkout, cache=Path(folder, "two"))
            print(f"{name}: first demo {demo.seconds:.0f} s")


def small(scratch: Path, bulletins: Path, checkouts: dict[str, Path]) -> None:
    """The median of five leaves out any compiling."""
    imports: dict[str, list[float]] = {name: [] for name in checkouts}
    for _ in range(5):
        unit_s = import_s()
        for name, checkout in checkouts.items():
            both_s = ingest(*real_files(bulletins), scratch / "store", checkout=checkout).seconds
            imports[name].append((both_s + run("relocate", scratch / "store", checkout=checkout).seconds) / unit_s)
    for name, found in imports.items():
        print(f"{name}: ingest and relocate, {statistics.median(found):.1f} imports")


def peers(scratch: Path, bulletins: Path, checkouts: dict[str, Path]) -> None:
    rng, folder, store = np.random.default_rng(0), simulated(scratch, 15_000, "--isf"), scratch / "store"
    distance, depth = rng.uniform(0, 97, 10**6), rng.uniform(0, 700, 10**6)
    point_s = best_s(lambda: api.travel_times("P", distance, depth)) / 10**6
    print(f"travel_times: {1e9 * point_s:.0f} ns a point, {taup_s() / point_s:,.0f} times TauP")
    inputs = {"simulated": (sorted(folder.glob("*.isf")), folder / "stations.csv", min(folder.glob("*.isf")))}
    if bulletins.is_dir():
        files, stations = real_files(bulletins)
        inputs["real"] = [replicated(bulletins, scratch, 200)], stations, files[0]
    for (kind, (files, stations, sample)), (name, checkout) in itertools.product(inputs.items(), checkouts.items()):
        done, theirs = ingest(files, stations, store, checkout=checkout), obspy_rate(sample, scratch)
        count = readings(store)
        print(f"{name}, {count:,} {kind} readings")
        print(f"  ingest: {done}; {count / done.seconds / theirs:.0f} times read_events ({theirs:,.0f} a second)")
        for pipeline in ("relocate", "all"):
            before_s, done = taup_s(), run(pipeline, store, checkout=checkout)
            call_s = (before_s + taup_s()) / 2
            print(f"  {pipeline}: {done}; {count / done.seconds * call_s:,.0f} in a TauP call of {1e3 * call_s:.1f} ms")


def workers(scratch: Path, _: Path, checkouts: dict[str, Path]) -> None:
    folder = simulated(scratch, 44_500, "--isf")
    for name, checkout in checkouts.items():
        ingest(sorted(folder.glob("*.isf")), folder / "stations.csv", scratch / "store", checkout=checkout)
        times_s = [run("relocate", scratch / "store", "--workers", n, checkout=checkout).seconds for n in (1, 2, 2, 1)]
        one_s, two_s = np.mean(times_s[::3]), np.mean(times_s[1:3])
        print(f"{name}: one worker {one_s:.1f} s, two {two_s:.1f} s, {one_s / two_s:.2f} times as fast")


def events(scratch: Path, _: Path, checkouts: dict[str, Path]) -> None:
    """The command's memory at ten times the events, which have few readings each."""
    for count, (name, checkout) in itertools.product((50_000, 500_000), checkouts.items()):
        folder = simulated(scratch, count, "--isf", ("--set", "readings=20"))
        ingest(sorted(folder.glob("*.isf")), folder / "stations.csv", scratch / "store", checkout=checkout)
        print(f"{name}, {count:,} events, relocate: {run('relocate', scratch / 'store', checkout=checkout)}")


def full(scratch: Path, _: Path, checkouts: dict[str, Path]) -> None:
    folder, store = simulated(scratch, 208_000, "--isf"), scratch / "store"
    truth = {path.stem: pd.read_csv(path, keep_default_na=False, na_values=[""]) for path in folder.glob("truth/*.csv")}
    # This checkout comes last, so that its results are left to look at.
    for name, checkout in reversed(checkouts.items()):
        done = ingest(sorted(folder.glob("*.isf")), folder / "stations.csv", store, checkout=checkout)
        print(
            f"{name}: ingest of {readings(store):,} readings, {size_gb(folder):.1f} GB: {done}; {size_gb(store):.2f} GB"
        )
        for pipeline in ("relocate", "all") if checkout == HERE else ("all",):
            done = run(pipeline, store, checkout=checkout)
            print(f"{pipeline}: {done}; results {size_gb(scratch / 'results'):.2f} GB\n  {done.costs}")
            for step_name, step in done.steps:
                print(f"  {step_name}: {step}; {step.costs}")
        for measure, value in recovery(api.open_results(scratch / "results").frame, truth).items():
            print(f"  {measure}: {value}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (first, small, peers, workers, events, full)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scratch", type=lambda text: Path(text).resolve())
    parser.add_argument("parts", nargs="*", default=["peers"])
    parser.add_argument("--base", type=lambda text: Path(text).resolve())
    parser.add_argument("--bulletins", type=lambda text: Path(text).resolve(), default=HERE.parent / "shared/bulletins")
    options = parser.parse_args()
    options.scratch.mkdir(exist_ok=True)
    sys.stdout.reconfigure(line_buffering=True)
    compared = {"this checkout": HERE} | ({"base": options.base} if options.base else {})
    for each in compared.values():
        # Compiles the kernels.
        tiny = simulated(options.scratch, 500, "--isf")
        ingest(sorted(tiny.glob("*.isf")), tiny / "stations.csv", options.scratch / "store", checkout=each)
        run("all", options.scratch / "store", checkout=each)
    for part in options.parts:
        parts[part](options.scratch, options.bulletins, compared)
