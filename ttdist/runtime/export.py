"""`ttdist.export`."""

import sys
from pathlib import PurePosixPath
from typing import IO

from ttdist._files import Location
from ttdist._types import PathLike
from ttdist.errors import StoreError, UsageError
from ttdist.formats.csv_out import write_csv
from ttdist.store.reader import Reader
from ttdist.store.results import RECORD, WORK, open_results
from ttdist.store.store import open_store

_CATALOGUE = ("events", "arrivals")
# Each format's file endings, and the tables it can hold (None for all).
_FORMATS: dict[str, tuple[tuple[str, ...], tuple[str, ...] | None]] = {
    "csv": ((".csv",), None),
    "parquet": ((".parquet", ".pq"), None),
    "netcdf": ((".nc",), None),
    "quakeml": ((".xml", ".quakeml", ".qml"), _CATALOGUE),
    "isf": ((".isf",), _CATALOGUE),
    "hdf": ((".hdf",), _CATALOGUE),
    "res": ((".res",), _CATALOGUE),
    "nonlinloc": ((".nll",), ("station_terms",)),
    "tvel": ((".tvel",), ("model",)),
    "nd": ((".nd",), ("model",)),
}


def open_any(url: PathLike) -> Reader:
    """Open a store or results, whichever is there."""
    where = Location.of(url)
    names = where.names()
    if "manifests" in names:
        return open_store(url)
    if RECORD in names or WORK in names:
        return open_results(url)
    raise StoreError(f"{where} is not a ttdist store or results folder" if names else f"{where} does not exist")


def _format(asked: str | None, output: Location | None, table: str) -> str:
    ending = f".{asked.lower()}" if asked else PurePosixPath(str(output or "")).suffix.lower()
    found = next((name for name, (endings, _) in _FORMATS.items() if ending in (f".{name}", *endings)), None)
    if found is None and asked:
        raise UsageError(f"unknown format {asked!r}; the formats are {', '.join(_FORMATS)}")
    tables = _FORMATS[found or "csv"][1]
    if tables and table not in tables:
        raise UsageError(f"the format {found} is for the table {tables[0]}, not {table}")
    return found or "csv"


def export(url: PathLike, table: str, format: str | None = None, output: PathLike | None = None) -> None:
    """Write a table of a store or of results to a file or URL, or to standard output.

    Without `format`, the file's ending decides, and otherwise it is CSV. A file appears whole or not at all.
    """
    target = Location.of(output) if output not in (None, "-") else None  # type: ignore[arg-type]
    kind, source = _format(format, target, table), open_any(url)
    source.partitions(table)
    if target:
        with target.writing() as file:
            _write(source, table, kind, file)
    elif kind in ("parquet", "netcdf") and sys.stdout.isatty():
        raise UsageError(f"{kind} is binary: name a file with -o")
    else:
        sys.stdout.flush()
        _write(source, table, kind, getattr(sys.stdout, "buffer", None) or _Decoding())  # type: ignore[arg-type]


class _Decoding:
    """Standard output where it takes only text, as in a notebook."""

    def write(self, data: bytes) -> None:
        sys.stdout.write(data.decode())


def _write(source: Reader, table: str, kind: str, file: IO[bytes]) -> None:
    if kind == "csv":
        write_csv(source.partitions(table), file)
        return
    from ttdist.formats import table_out

    if kind == "parquet":
        table_out.write_parquet(source.partitions(table), source._schema[table], file)
    elif kind == "netcdf":
        table_out.write_netcdf(source[table], file)
    elif kind == "nonlinloc":
        file.write(table_out.as_nonlinloc(source.frame(table)))
    elif kind in ("tvel", "nd"):
        from ttdist.runtime.models import find_model

        file.write(table_out.as_sampled_model(find_model(source._where.url), named=kind == "nd"))
    else:
        from ttdist.runtime import catalogues

        for text in getattr(catalogues, f"as_{kind}")(source):
            file.write(text)
