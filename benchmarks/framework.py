"""The notebook interface: workers' memory on 10 million arrivals, and the time of `locate` on one event.

python benchmarks/framework.py [--events 60000]
"""

import argparse
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import Client
from obspy.taup import TauPyModel

import ttdist

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}


def peak_gb() -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e9


def on_fresh_workers(label: str, work: Callable[[], object]) -> None:
    with Client(n_workers=2, threads_per_worker=1, **LOOPBACK) as client:
        began = time.perf_counter()
        work()
        print(f"{label}: {time.perf_counter() - began:.1f} s, {max(client.run(peak_gb).values()):.2f} GB a worker")


def median_ms(call: Callable[[], object], times: int = 50) -> float:
    call()
    spent = []
    for _ in range(times):
        began = time.perf_counter()
        call()
        spent.append(time.perf_counter() - began)
    return 1e3 * float(np.median(spent))


def one_event(store: ttdist.Store) -> None:
    events = store.frame("events")[["event_id", "time", "latitude", "longitude", "depth_km"]].head(1)
    picks = store.select(event_ids=events["event_id"]).to_dask("arrivals").compute()
    picks = picks[["event_id", "station", "reported_phase", "time"]].merge(
        events.rename(columns={"time": "origin_time"})
    )
    stations, model, depths = store.frame("stations"), TauPyModel("ak135"), iter(np.linspace(10, 600, 30))
    print(f"one event of {len(picks)} picks, with a list of {len(stations)} stations")
    print(f"  locate: {median_ms(lambda: ttdist.locate(picks, stations)):.1f} ms")
    print(f"  with its table of events: {median_ms(lambda: ttdist.locate(picks, stations).frame('events')):.1f} ms")
    print(f"  one P time from TauP: {median_ms(lambda: model.get_travel_times(next(depths), 60, ['P']), 20):.1f} ms")


def latest(arrivals: pd.DataFrame) -> dict[str, object]:
    return {"latest": arrivals["time"].max()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=60_000)
    with tempfile.TemporaryDirectory() as folder:
        ttdist.simulate(f"{folder}/s", events=parser.parse_args().events)
        store = ttdist.open_store(f"{folder}/s")
        results = ttdist.run("relocate", store, f"{folder}/r")
        print(f"{results.attrs['read']['readings']:,} arrivals")
        for name, source in (("store", store), ("results", results)):
            by_station = source.to_dask("arrivals").groupby("station")["time"].max()
            on_fresh_workers(f"{name}, to_dask and groupby", by_station.compute)
            on_fresh_workers(f"{name}, map_groups", lambda source=source: source.map_groups("station", latest))
        on_fresh_workers("all results read into one worker, as a yardstick", lambda: _whole(results))
        one_event(store)


def _whole(results: ttdist.Results) -> None:
    Client.current().submit(lambda: len(results.frame("arrivals").groupby("station")["time"].max())).result()


if __name__ == "__main__":
    main()
