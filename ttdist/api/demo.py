"""`ttdist demo`: every method on a small simulated bulletin."""

from pathlib import Path

import pandas as pd

from ttdist.api.report import check_page, write_report
from ttdist.api.run import run
from ttdist.api.simulate import simulate
from ttdist.core.errors import StoreError
from ttdist.core.files import Location
from ttdist.core.settings import with_overrides
from ttdist.execution.clusters import Where, connect
from ttdist.execution.progress import Monitor
from ttdist.simulation.recovery import recovery
from ttdist.stages.pipeline import load_pipeline
from ttdist.store.lock import locked
from ttdist.store.manifest import latest
from ttdist.store.ownership import check_folder
from ttdist.store.publish import check_out
from ttdist.store.results import ResultsReader

EVENTS = 1200
_CLOCK_FAULTS = 2


def run_demo(out: str, workers: int | None, *, progress: bool) -> dict[str, str]:
    """Returns how well the truth was recovered, and where things are."""
    folder = Path(out).expanduser()
    with locked(Location.of(folder)):
        return _demo_in(folder, workers, progress=progress)


def _demo_in(folder: Path, workers: int | None, *, progress: bool) -> dict[str, str]:
    store, results, page = (folder / name for name in ("store.zarr", "results.zarr", "report.html"))
    truth = _earlier_truth(Location.of(store))
    earlier = check_out(Location.of(results))
    if earlier and not _is_demo(earlier):
        raise StoreError(f"{results} holds finished results that are not an earlier demo's; choose another --out")
    check_page(Location.of(page), earlier.attrs["store"] if earlier else str(Location.of(store)))
    with Monitor("demo", quiet=not progress) as monitor, connect(Where.of(workers), monitor) as engine:
        address = engine.client.scheduler.address
        truth = truth or simulate(
            store, events=EVENTS, settings={"clock_faults": _CLOCK_FAULTS}, scheduler=address, progress=progress
        )
        found = run("all", store, results, overwrite=True, scheduler=address, progress=progress)
    write_report(results, page)
    places = {"store": str(store), "results": str(results), "report": str(page)}
    return recovery(found.frame, truth) | places


def _earlier_truth(store: Location) -> dict[str, pd.DataFrame] | None:
    """The truth of an earlier demo's store, which is used again as it is; None if there is no store yet."""
    check_folder(store, "store")
    if (manifest := latest(store)) is None:
        return None
    files = {
        name: Path(store.url, "truth", f"{name}.csv") for name in ("events", "stations", "curve", "amplitude_curve")
    }
    if manifest.simulated and manifest.version == 1 and all(file.is_file() for file in files.values()):
        text = {"dtype": {"event_id": str, "station": str}, "keep_default_na": False, "na_values": [""]}
        truth = {name: pd.read_csv(file, **text) for name, file in files.items()}
        if len(truth["events"]) == EVENTS and (truth["stations"]["fault_s"] != 0).sum() == _CLOCK_FAULTS:
            return truth
    raise StoreError(f"{store} exists and is not an earlier demo's; choose another --out")


def _is_demo(results: ResultsReader) -> bool:
    """Whether the results' own record says that they came from what the demo does."""
    attrs = results.attrs
    defaults = load_pipeline("all", None).model_dump(mode="json")
    return (
        attrs["pipeline"] == "all"
        and attrs["simulated"]
        and (attrs["store_version"], attrs["read"]["events"], attrs["corrections"]) == (1, EVENTS, "")
        and not attrs.get("selection")
        and Path(attrs["store"]).name == "store.zarr"
        and with_overrides(defaults, attrs["settings"]) == defaults
    )
