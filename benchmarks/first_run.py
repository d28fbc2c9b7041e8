"""The first `relocate` on a machine, beside the time of the imports: python benchmarks/first_run.py STORE"""

import os
import subprocess
import sys
import tempfile
import time


def seconds(cache: str, *arguments: str) -> tuple[float, float]:
    """Wall and processor time of a Python command."""
    began, used = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run([sys.executable, *arguments], check=True, env=os.environ | {"TTDIST_CACHE": cache})
    return time.perf_counter() - began, sum(os.times()[2:4]) - used


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        import_s, _ = seconds(folder, "-c", "import numba, xarray, zarr, distributed")
        command = "-m", "ttdist", "run", "relocate", "--store", sys.argv[1], "--out", f"{folder}/out"
        wall_s, processor_s = seconds(f"{folder}/cache", *command)
    print(f"import {import_s:.1f} s; first relocate {wall_s:.1f} s, {wall_s / import_s:.1f} imports")
    print(f"processor {processor_s:.1f} s")
