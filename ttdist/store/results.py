"""Results: a Zarr group for each table, committed by a record written last."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ttdist._files import Location
from ttdist._tables import conform
from ttdist._types import PathLike
from ttdist.earth.model import Model
from ttdist.errors import StoreError
from ttdist.schema import FORMAT_VERSION, RESULTS
from ttdist.store.manifest import unseal
from ttdist.store.ownership import RECORD, kind_of
from ttdist.store.reader import Reader
from ttdist.store.tables import fault_of, read_table

PARTITIONED = ("arrivals", "region_terms")

Part = Sequence[str]  # a group's path in the results, and its checksum


class Results(Reader):
    """The tables of a finished run. `results["events"]` is a Dataset; `results.frame("events")` a DataFrame."""

    _schema = RESULTS

    def __init__(self, where: Location, record: Mapping[str, Any]) -> None:
        self._where, self._record = where, record

    @property
    def tables(self) -> tuple[str, ...]:
        return tuple(name for name in RESULTS if name in self._record["tables"])

    @property
    def attrs(self) -> dict[str, Any]:
        """How the results were made: settings, store and its version, ttdist's version, references to cite."""
        return dict(self._record["attrs"])

    @property
    def scores(self) -> dict[str, float]:
        return dict(self.frame("scores").itertuples(index=False)) if "scores" in self else {}

    def _model(self, which: str) -> Model:
        saved = self._record[which]
        return Model(saved["name"], np.array(saved["radii_km"]), np.array(saved["coefficients"]))

    def _partitions(self, table: str) -> Iterator[pd.DataFrame]:
        parts = self._record["tables"][table]
        for path, checksum in parts:
            yield read_table(self._where / path, RESULTS[table], checksum)
        if not parts:
            yield conform(RESULTS[table], {})

    def _faults(self) -> list[str]:
        groups = [(table, *part) for table, parts in self._record["tables"].items() for part in parts]
        faults = [fault_of(self._where / path, RESULTS[table], checksum) for table, path, checksum in groups]
        if not (self._where / "zarr.json").exists():
            faults.append(f"{self._where / 'zarr.json'}, by which xarray opens the results, is missing")
        return [f"{fault}; to repair it, run the command that made the results again" for fault in faults if fault]

    def _outline(self) -> dict[str, Any]:
        attrs = self.attrs
        return {
            "kind": "results (simulated bulletin)" if attrs.get("simulated") else "results",
            **{name.replace("_", " "): attrs[name] for name in ("pipeline", "store", "store_version") if name in attrs},
            "ttdist version": attrs["ttdist_version"],
            "format version": FORMAT_VERSION,
            "tables": ", ".join(self.tables),
        }

    def summary(self) -> dict[str, Any]:
        statuses = self.frame("events")["status"].value_counts() if "events" in self else {}
        return {
            **self._outline(),
            **{f"events {status}": int(count) for status, count in statuses.items()},
            **self.scores,
            "notes": [f"{stage}: {note}" for stage, note in self.frame("notes").itertuples(index=False)],
            "cite": self.attrs["references"],
        }


def finished(where: Location) -> Results | None:
    if not (where / RECORD).exists():
        return None
    return Results(where, unseal(where / RECORD, "remove that file, and run the command that made the results again"))


def open_results(results: PathLike) -> Results:
    """Open the finished results at a path or URL."""
    where = Location.of(results)
    if (found := finished(where)) is not None:
        return found
    if kind_of(where) == "results":
        raise StoreError(f"{where} holds a run that has not finished; run the same command again to resume it")
    raise StoreError(f"{where} holds no ttdist results; make them with `ttdist run`")
