"""Install exactly the lower bounds of pyproject.toml in a fresh environment, and try the commands there.

    python scripts/try_lower_bounds.py [FOLDER]

Run it with the oldest Python that ttdist supports. A FOLDER is kept, so that a second try installs less.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
import urllib.parse
import urllib.request
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# The other two extras need a cluster to be tried on.
EXTRAS = ("obspy", "s3", "jobqueue")
# What those extras bring and no command below loads.
TRY_EXTRAS = "import s3fs, obspy, distributed; obspy.read_events(); distributed.Security.temporary()"
COMMANDS = (
    "--help",
    "run --help",
    "simulate --events 300 --isf bulletin --workers 1",
    "ingest bulletin/*.isf --stations bulletin/stations.csv --store s.zarr",
    "run all --store s.zarr --out r.zarr --workers 1",
    "run all --store s.zarr --out r.zarr --cluster slurm --dry-run",
    "status r.zarr",
    "verify r.zarr",
    "export r.zarr events -o events.csv",
    "export r.zarr events -o events.parquet",
    "export r.zarr events -o events.nc",
    "export r.zarr events -f quakeml -o events.xml",
    "report r.zarr -o report.html",
    "explain r.zarr S0000001 --figure event.png",
)
VIEWER_PATHS = ("sheet.png?kind=event&name=S0000001", "events.csv?statuses=free")


def lower_bounds() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + [one for extra in EXTRAS for one in project["optional-dependencies"][extra]]
    if unbounded := [one for one in wanted if not re.fullmatch(r"[\w.-]+>=[\d.]+", one)]:
        sys.exit(f"pyproject.toml: write {unbounded[0]} as NAME>=VERSION")
    return [one.replace(">=", "==") for one in wanted]


def complains(stderr: str) -> bool:
    return bool(re.search("Traceback|Warning:|cannot show", stderr))


def try_viewer(python: Path, scratch: str, environment: dict[str, str]) -> None:
    """The server builds the whole page for each request. No browser runs its scripts, but they must be served."""
    print("ttdist view r.zarr", flush=True)
    command, failure = [python, "-m", "ttdist", "view", "r.zarr", "--port", "0"], ""
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with subprocess.Popen(
        command, cwd=scratch, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as viewer:
        try:
            if announced := re.search(r"http://\S+", viewer.stdout.readline()):
                scripts = re.findall(r'<script[^>]* src="([^"]+)"', fetch(announced[0]).read().decode())
                for path in (*scripts, *VIEWER_PATHS):
                    fetch(urllib.parse.urljoin(announced[0], path)).read()
                failure = "" if scripts else "the page has no scripts"
            else:
                failure = "no address was printed"
        except OSError as error:
            failure = f"{getattr(error, 'url', 'the page')}: {error}"
        finally:
            viewer.terminate()
        stderr = viewer.communicate()[1]
    if failure or complains(stderr):
        sys.exit(f"{stderr}{failure}\nttdist view fails or warns on the lower bounds")


def try_in(folder: Path) -> None:
    venv.create(folder / "venv", with_pip=True)
    python = folder / "venv/bin/python"
    if subprocess.run([python, "-m", "pip", "install", "-q", "--no-compile", ROOT, *lower_bounds()]).returncode:
        sys.exit("the lower bounds cannot be installed together")
    if subprocess.run([python, "-c", TRY_EXTRAS]).returncode:
        sys.exit("an extra fails on the lower bounds")
    # Kernels compiled by another numba would prove nothing.
    environment = os.environ | {"TTDIST_CACHE": str(folder / "cache")}
    with tempfile.TemporaryDirectory() as scratch:
        for command in COMMANDS:
            print(f"ttdist {command}", flush=True)
            done = subprocess.run(
                [python, "-m", "ttdist", *command.split()], cwd=scratch, env=environment, capture_output=True, text=True
            )
            if done.returncode or complains(done.stderr):
                sys.exit(f"{done.stderr}\nttdist {command} fails or warns on the lower bounds")
        try_viewer(python, scratch, environment)
    print("the lower bounds work")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        try_in(Path(sys.argv[1] if sys.argv[1:] else temporary).resolve())
