"""Pack a small simulated store, its results and their exports as the fixture of the current format version.

Run it once for each new format version. The archive of a released version never changes.
"""

import contextlib
import tarfile
import tempfile
from pathlib import Path

import ttdist
from ttdist.store.manifest import seal
from ttdist.tables.schema import FORMAT_VERSION

archive = Path(__file__).parents[1].resolve() / f"tests/fixtures/format-{FORMAT_VERSION}.tar.xz"
with archive.open("xb") as file, tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    ttdist.simulate(isf="isf", events=24, settings={"stations": 60, "readings": 120, "min_mb": 5.3, "max_mb": 6})
    # A revised event and a rejected line, so that the manifest has more than its simplest form.
    text = next(Path("isf").glob("*.isf")).read_text()
    Path("revised.isf").write_text(text[: text.index("Event S0000002")] + "nonsense\nSTOP\n")
    Path("revised.isf").write_text(Path("revised.isf").read_text().replace(" ke SIM", " se SIM"))
    for path in ("isf/*.isf", "revised.isf"):
        ttdist.ingest(path, "store.zarr", "isf/stations.csv")
    few = {"min_readings": 10, "min_quadrants": 2, "min_per_quadrant": 1}
    settings = {
        "steps": ["patches", "time-terms", "earth-model", "relocate", "amplitudes"],
        "patches.min_windows": 3,
        "time_terms": few | {"min_per_window": 2},
        "source_regions": few | {"min_cell_count": 8},
    }
    sources = {
        "results": ttdist.run("all", "store.zarr", "results.zarr", settings),
        "store": ttdist.open_store("store.zarr"),
    }
    for name, source in sources.items():
        for table in source.tables:
            ttdist.export(f"{name}.zarr", table, output=f"{name}-{table}.csv")
    # The results name their store, but the fixture should not name this machine's folders.
    record, root = sources["results"]._record, Path("results.zarr/zarr.json")
    record["attrs"]["store"] = "store.zarr"
    Path("results.zarr/ttdist.json").write_bytes(seal(record))
    root.write_text(root.read_text().replace(f"{Path.cwd()}/", ""))
    with tarfile.open(fileobj=file, mode="w:xz") as packed:
        for path in sorted([*Path().glob("store*"), *Path().glob("results*")]):
            packed.add(
                path,
                filter=lambda member: (
                    None if "_work" in member.name else member.replace(uname="", gname="", deep=False)
                ),
            )
