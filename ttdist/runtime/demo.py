"""`ttdist demo`: every method on a small simulated bulletin."""

from pathlib import Path

from ttdist._files import Location
from ttdist.errors import StoreError
from ttdist.runtime.clusters import Where, connect
from ttdist.runtime.progress import Monitor
from ttdist.runtime.report import write_report
from ttdist.runtime.run import run
from ttdist.runtime.simulate import simulate
from ttdist.simulation.recovery import recovery
from ttdist.store.manifest import latest

EVENTS = 1200


def run_demo(out: str, workers: int | None, *, progress: bool) -> dict[str, str]:
    """Returns how well the truth was recovered, and where things are."""
    store, results = Path(out) / "store.zarr", Path(out) / "results.zarr"
    if store.exists():
        manifest = latest(Location.of(store))
        if not manifest or not manifest.simulated or manifest.version > 1:
            raise StoreError(f"{store} exists and is not an earlier demo's; choose another --out")
        Location.of(store).remove()
    with Monitor("demo", quiet=not progress) as monitor, connect(Where.of(workers), monitor) as engine:
        address = engine.client.scheduler.address
        truth = simulate(store, events=EVENTS, settings={"clock_faults": 2}, scheduler=address, progress=progress)
        found = run("all", store, results, overwrite=True, scheduler=address, progress=progress)
    page = Path(out) / "report.html"
    write_report(results, page)
    places = {"store": str(store), "results": str(results), "report": str(page)}
    return recovery(found.frame, truth) | places
