import fcntl
import gc
import logging
import os
import pickle
import shutil
from pathlib import Path

import dask
import hypothesis
import pytest
import schedule
from distributed import Client, LocalCluster
from helpers import NO_ANOMALIES, cli, without_a_new_cluster
from hypothesis.internal.conjecture import providers

import ttdist

SHARED = Path(os.environ.get("TTDIST_SHARED", Path(__file__).parents[2] / "shared"))

# Dask's statistical profiler reads other threads' frames, which can crash Python 3.11 (dask/distributed#8163).
# The variable reaches the processes that the tests start.
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
dask.config.set({"distributed.worker.profile.enabled": False})

# The same examples on every run, and no verdict that depends on the clock.
hypothesis.settings.register_profile(
    "ttdist", derandomize=True, database=None, deadline=None, suppress_health_check=[hypothesis.HealthCheck.too_slow]
)
hypothesis.settings.load_profile("ttdist")
# Hypothesis also draws the constants of whichever modules are imported by then, which would vary with the tests' order.
if hasattr(providers, "_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants

# The imports make many lasting objects, which the collector would scan again and again.
gc.set_threshold(50_000)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    items.sort(key=schedule.turn)
    for test in filter(schedule.is_quick, items):
        test.add_marker("quick")
    gc.freeze()


def unavailable(reason):
    """Skip, but in CI fail: there nothing may be missing."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "bulletins").is_dir():
        unavailable(f"the real bulletins and reference tables are not at {SHARED}; set TTDIST_SHARED")
    return SHARED


@pytest.fixture(scope="session")
def on():
    """Keywords that send a command to one cluster that all tests share."""
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
    ) as cluster:
        yield {"scheduler": cluster.scheduler_address}


@pytest.fixture(scope="session")
def new_path(tmp_path_factory):
    return lambda name="out.zarr": tmp_path_factory.mktemp("data") / name


@pytest.fixture(scope="session")
def run(new_path):
    """Runs a pipeline in threads, or with `**on` on the shared cluster, and returns the results."""

    @without_a_new_cluster()
    def make(pipeline, store, settings=None, **more):
        return ttdist.run(pipeline, store, new_path(), settings, **more)

    return make


@pytest.fixture(scope="session")
def simulate(new_path):
    """Returns the store's path and the truth."""

    @without_a_new_cluster()
    def make(events, seed=0, **settings):
        path = new_path()
        return path, ttdist.simulate(path, events=events, seed=seed, settings=settings)

    return make


@pytest.fixture(scope="session")
def real(shared, new_path):
    """Ingests shared bulletins with the registry's stations, and returns the store's path."""
    made = {}

    @without_a_new_cluster()
    def make(*names):
        if names not in made:
            made[names] = new_path()
            folder = shared / "bulletins"
            ttdist.ingest([folder / name for name in names], made[names], folder / "isc_stations.txt")
        return made[names]

    return make


@pytest.fixture(scope="session")
def small_isf(on, new_path):
    """A folder with one simulated ISF file of 40 events, stations.csv and the truth."""
    folder = new_path("isf")
    ttdist.simulate(isf=folder, events=40, seed=3, settings={"readings": 80}, **on)
    return folder


@pytest.fixture(scope="session")
def small_store(small_isf, on, new_path):
    path = new_path()
    ttdist.ingest(small_isf / "*.isf", path, small_isf / "stations.csv", **on)
    return path


@pytest.fixture(scope="session")
def small_results(small_store, run):
    return run("relocate", small_store)


@pytest.fixture(scope="session")
def demo(tmp_path_factory, worker_id):
    """The folder that `ttdist demo` wrote, and what it printed. It runs once for all of pytest's processes."""
    folder = tmp_path_factory.getbasetemp() if worker_id == "master" else tmp_path_factory.getbasetemp().parent
    with (folder / "demo.txt").open("a+") as printed:
        fcntl.flock(printed, fcntl.LOCK_EX)
        printed.seek(0)
        if not (text := printed.read()):
            done = cli("demo", cwd=folder)
            assert done.returncode == 0, done.stderr
            printed.write(text := done.stdout)
    return folder / "ttdist-demo", text


@pytest.fixture(scope="session")
def everything(demo, simulate):
    """The demo's store, its truth, and its results of `all`."""
    return demo[0] / "store.zarr", simulate(1200, clock_faults=2)[1], ttdist.open_results(demo[0] / "results.zarr")


_KINDS = {
    "global": (1200, {}),
    "zone": (160, {"zones": 1, "min_mb": 5.2}),
    "zones": (200, {"zones": 3, "min_mb": 5.2}),
    "thin": (100, {}),
    "noise": (600, NO_ANOMALIES),
}


@pytest.fixture(scope="session")
def calibration_run(tmp_path_factory, worker_id):
    """The truth and the results of the time steps for a kind of bulletin. Each runs once for all pytest's processes."""
    base = tmp_path_factory.getbasetemp() if worker_id == "master" else tmp_path_factory.getbasetemp().parent

    @without_a_new_cluster()
    def make(kind):
        store, out, (events, settings) = base / f"{kind}.zarr", base / f"{kind}-results.zarr", _KINDS[kind]
        with (base / f"{kind}.truth").open("a+b") as saved:
            fcntl.flock(saved, fcntl.LOCK_EX)
            saved.seek(0)
            if not (raw := saved.read()):
                raw = pickle.dumps(ttdist.simulate(store, events=events, settings=settings))
                ttdist.run("all", store, out, {"steps": ["relocate", "time-terms", "earth-model", "relocate"]})
                saved.write(raw)
        return pickle.loads(raw), ttdist.open_results(out)

    return make


@pytest.fixture(scope="session")
def client(on):
    with Client(on["scheduler"], set_as_default=False) as connected:
        yield connected


@pytest.fixture(scope="session")
def picks(small_store):
    """The readings of three events, with their origins, as a user's DataFrame."""
    store = ttdist.open_store(small_store)
    events = store.frame("events")[["event_id", "time", "latitude", "longitude", "depth_km"]].head(3)
    arrivals = store.frame("arrivals")[["event_id", "station", "reported_phase", "time", "precision"]].astype(
        dict.fromkeys(["event_id", "station", "reported_phase"], str)
    )
    return arrivals.merge(events.rename(columns={"time": "origin_time"}).astype({"event_id": str}))


@pytest.fixture(scope="session")
def stations(small_store):
    return ttdist.open_store(small_store).frame("stations")[["station", "latitude", "longitude", "elevation_m"]]


@pytest.fixture(scope="module")
def browser():
    from browsing import chromium

    if not shutil.which("chromium") or not shutil.which("chromedriver"):
        unavailable("Chromium and its driver are not installed")
    with chromium() as window:
        yield window
