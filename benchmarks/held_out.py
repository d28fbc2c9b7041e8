"""`all` against `relocate` on real events that it did not learn from: each bulletin alone, and all together.

python benchmarks/held_out.py [SHARED]
"""

import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np
from real_locations import BULLETINS

import ttdist
from ttdist.execution.clusters import Where, connect
from ttdist.execution.progress import Monitor
from ttdist.methods.numerics.statistics import spread

STEPS = {"steps": ["relocate", "time-terms", "earth-model"]}


def variances_s2(plain: ttdist.Results, corrected: ttdist.Results) -> list[float]:
    """The robust variance of the P at 30-90 degrees that both identify."""
    tables = [results.frame("arrivals") for results in (plain, corrected)]
    rows = np.logical_and(
        *(
            (table["phase"] == "P") & table["distance_deg"].between(30, 90) & (table["use"] != "repeats another report")
            for table in tables
        )
    )
    return [rows.sum(), *(spread(table["residual_s"][rows].to_numpy()) ** 2 for table in tables)]


def main(shared: Path) -> None:
    sets = BULLETINS | {"Together": [name for names in BULLETINS.values() for name in names]}
    with tempfile.TemporaryDirectory() as scratch, connect(Where.of(None), Monitor("held out", quiet=True)) as engine:
        paths, on = (Path(scratch, str(number)) for number in itertools.count()), {"client": engine.client}
        for label, names in sets.items():
            folder, store = shared / "bulletins", next(paths)
            ttdist.ingest([folder / name for name in names], store, folder / "isc_stations.txt", **on)
            whole = ttdist.open_store(store)
            ids = whole.frame("events")["event_id"].to_numpy()
            new = np.arange(len(ids)) % 3 == 1
            learned = ttdist.run("all", whole.select(event_ids=ids[~new]), next(paths), STEPS, **on)
            others = whole.select(event_ids=ids[new])
            runs = (ttdist.run("relocate", others, next(paths), corrections=known, **on) for known in (None, learned))
            shares = {name: round(value, 2) for name, value in learned.scores.items() if "trust" in name}
            print("{}: {:,} readings, {:.2f} to {:.2f} s^2;".format(label, *variances_s2(*runs)), shares, flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[2] / "shared"))
