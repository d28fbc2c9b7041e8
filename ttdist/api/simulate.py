"""`ttdist.simulate`."""

import io
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ttdist.api.models import find_model, model_paths
from ttdist.core.errors import StoreError, UsageError
from ttdist.core.files import Location
from ttdist.core.settings import validated, with_overrides
from ttdist.core.types import PathLike
from ttdist.execution.clusters import Where, connect
from ttdist.execution.progress import Monitor
from ttdist.formats.write.csv import write_csv
from ttdist.ingestion.simulated import Plan, into_isf, into_store, truth_tables
from ttdist.simulation.settings import Simulation
from ttdist.store.guards import check_output
from ttdist.store.lock import check_free, locked
from ttdist.store.manifest import latest
from ttdist.store.ownership import is_empty, kind_of
from ttdist.store.transaction import transaction


def _save(where: Location, table: pd.DataFrame) -> None:
    buffer = io.BytesIO()
    write_csv([table], buffer)
    where.write(buffer.getvalue())


def _check_new(target: Location, *, as_store: bool) -> None:
    if is_empty(target):
        return
    unfinished = as_store and kind_of(target) == "store" and not latest(target) and not (target / "truth").exists()
    if not unfinished:
        raise StoreError(f"{target} already exists; a simulated bulletin is never mixed into other data")


def simulate(
    store: PathLike | None = None,
    *,
    isf: PathLike | None = None,
    events: int = 1000,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    workers: int | None = None,
    cluster: PathLike | None = None,
    scheduler: str | None = None,
    client: Any = None,
    dashboard: bool = False,
    progress: bool = False,
) -> dict[str, pd.DataFrame]:
    """Simulate a bulletin. It depends only on `events`, `seed` and `settings`.

    Args:
        store: A new store to write it into.
        isf: Or a new folder for ISF files and a stations.csv.
        events: Number of events.
        seed: Seed of the random numbers.
        settings: Changes to the simulator's settings, as in {"readings": 80}.
        workers: Number of workers; by default one a core, or threads of this process for a small job.
        cluster: A cluster profile, by name or as a TOML file.
        scheduler: The address of a running Dask scheduler.
        client: Your own Dask client, which is neither closed nor reconfigured.
        dashboard: Start a cluster, and so its dashboard, even for a small job.
        progress: Show progress on standard error.

    Returns:
        The truth by table: events, stations, curve, amplitude_curve and thresholds. It is also saved as CSV in the
        folder `truth` inside.

    Example:
        >>> len(ttdist.simulate(folder / "simulated.zarr", events=5, client=client)["events"])
        5
    """
    if (store is None) == (isf is None):
        raise UsageError("give either --store or --isf")
    if not 1 <= events < 10**7 or seed < 0:
        raise UsageError("--events must be from 1 to 9,999,999, and --seed at least 0")
    chosen = validated(Simulation, with_overrides({}, settings or {}), "simulate")
    plan, target = Plan(chosen, find_model(chosen.model), events, seed), Location.of(store or isf or "")
    where = Where.of(workers, cluster, scheduler, client, dashboard=dashboard)
    readings = events * chosen.readings
    check_output("--store" if isf is None else "--isf", target, model_paths(chosen.model))
    check_free(target)
    _check_new(target, as_store=isf is None)
    with Monitor("simulate", quiet=not progress) as monitor:
        # A rival may have come and gone before the lock was taken, so the folder is checked again.
        if isf is None:
            with transaction(target) as change:
                _check_new(target, as_store=True)
                with connect(where, monitor, [change.marker], readings=readings) as engine:
                    return _saved_truth(target, plan, into_store(engine, change, plan))
        with locked(target):
            _check_new(target, as_store=False)
            with connect(where, monitor, readings=readings) as engine:
                true_events = into_isf(engine, target, plan)
            _save(target / "stations.csv", plan.world.stations[["station", "latitude", "longitude", "elevation_m"]])
            return _saved_truth(target, plan, true_events)


def _saved_truth(target: Location, plan: Plan, true_events: pd.DataFrame) -> dict[str, pd.DataFrame]:
    truth = truth_tables(plan, true_events)
    for name, table in truth.items():
        _save(target / "truth" / f"{name}.csv", table)
    return truth
