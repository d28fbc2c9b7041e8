"""Time `ingest` and `run relocate` of a small bulletin, in units of the time it takes to import the libraries.

python benchmarks/small_jobs.py STATIONS BULLETIN... [--base CHECKOUT]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def seconds(checkout: Path, *commands: list) -> tuple[float, float]:
    """Wall and CPU seconds of the commands together."""
    began, cpu_s = time.perf_counter(), sum(os.times()[2:4])
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    for command in commands:
        subprocess.run([sys.executable, *command], cwd=checkout, env=environment, check=True, capture_output=True)
    return time.perf_counter() - began, sum(os.times()[2:4]) - cpu_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stations", type=os.path.abspath)
    parser.add_argument("bulletins", type=os.path.abspath, nargs="+")
    parser.add_argument("--base", type=Path, help="a checkout of another commit, timed in the same run")
    parser.add_argument("--repeats", type=int, default=5, help="the median is shown, which leaves out compiling")
    options = parser.parse_args()
    here = Path(__file__).resolve().parents[1]
    checkouts = {"this checkout": here} | ({"base": options.base.resolve()} if options.base else {})
    times: dict[str, list] = {name: [] for name in ("import", *checkouts)}
    for _ in range(options.repeats):
        times["import"].append(seconds(here, ["-c", "import numba, xarray, zarr, distributed"]))
        for name, checkout in checkouts.items():
            with tempfile.TemporaryDirectory() as folder:
                store = ["--store", f"{folder}/store"]
                ingest = ["-m", "ttdist", "ingest", *options.bulletins, "--stations", options.stations, *store]
                relocate = ["-m", "ttdist", "run", "relocate", *store, "--out", f"{folder}/results"]
                times[name].append(seconds(checkout, ingest, relocate))
    medians = {name: [statistics.median(part) for part in zip(*found, strict=True)] for name, found in times.items()}
    for name, (wall_s, cpu_s) in medians.items():
        print(f"{name:<14} {wall_s:5.1f} s, {wall_s / medians['import'][0]:4.1f} imports ({cpu_s:.1f} s of CPU)")


if __name__ == "__main__":
    main()
