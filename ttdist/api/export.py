"""`ttdist.export`."""

import sys
from pathlib import PurePosixPath
from typing import IO

from ttdist.api.sources import open_any
from ttdist.core.errors import UsageError
from ttdist.core.files import Location
from ttdist.core.types import PathLike
from ttdist.formats.write.csv import write_csv
from ttdist.formats.write.packing import PACKED_ENDINGS, packed
from ttdist.store.guards import check_output
from ttdist.store.reader import Reader

_CATALOGUE = ("events", "arrivals")
# Each format's file endings, and the tables it can hold (None for all).
_FORMATS: dict[str, tuple[tuple[str, ...], tuple[str, ...] | None]] = {
    "csv": ((".csv",), None),
    "tsv": ((".tab",), None),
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
# Endings that promise what we do not write. Any other unknown ending, such as .txt or .2010, gets CSV.
_NOT_WRITTEN = (
    "xls xlsx xlsm xlsb ods numbers doc docx odt rtf pdf ps eps tex md htm html png jpg jpeg svg tif tiff "
    "json jsonl ndjson geojson yaml yml toml kml kmz gml gpx shp gpkg dbf db sqlite sqlite3 sql duckdb "
    "h5 hdf5 he5 h4 hdf4 nc3 nc4 cdf grd zarr feather arrow ipc orc avro parq pkl pickle npy npz mat rds rdata rda dta "
    "sav fits mnf ims gse gse2 ndk nordic zmap scml sc3ml sac seed mseed "
    "tar tgz tbz tbz2 txz 7z rar z zst zstd lz lz4 lzma br sz snappy gzip bzip2 gz bz2 xz zip"
)


def _format(asked: str | None, output: PurePosixPath, table: str) -> str:
    plain = PurePosixPath(output.stem) if output.suffix.lower() in PACKED_ENDINGS else output
    ending = f".{asked.lower()}" if asked else plain.suffix.lower()
    found = next((name for name, (endings, _) in _FORMATS.items() if ending in (f".{name}", *endings)), None)
    if found is None and asked:
        raise UsageError(f"unknown format {asked!r}; the formats are {', '.join(_FORMATS)}")
    if found is None and ending[1:] in _NOT_WRITTEN.split():
        raise UsageError(
            f"{output.name}: ttdist does not write {ending} files. End the name with .csv, which spreadsheets open, "
            f"or choose with --format among {', '.join(_FORMATS)}; add {' or '.join(PACKED_ENDINGS)} to compress"
        )
    tables = _FORMATS[found or "csv"][1]
    if tables and table not in tables:
        raise UsageError(f"the format {found} is for the table {tables[0]}, not {table}")
    return found or "csv"


def export(url: PathLike, table: str, format: str | None = None, output: PathLike | None = None) -> None:
    """Write a table to a file or URL, which appears whole or not at all, or to standard output.

    Args:
        url: A store or results, their path or URL, or a selection.
        table: One of their `tables`.
        format: csv, tsv, parquet or netcdf; for events also quakeml, isf, hdf or res; for station_terms nonlinloc;
            for model tvel or nd. By default the file's ending decides, and otherwise it is CSV.
        output: The file. A last ending .gz, .bz2, .xz or .zip compresses it.

    Returns:
        Nothing.

    Example:
        >>> ttdist.export(results.select(depth_km=(0, 70)), "events", output=folder / "shallow.csv")
        >>> bool(pd.read_csv(folder / "shallow.csv")["depth_km"].max() <= 70)
        True
    """
    target = Location.of(output) if output not in (None, "-") else None  # type: ignore[arg-type]
    name = PurePosixPath(str(target or ""))
    kind = _format(format, name, table)
    source = open_any(url)
    check_output("--output", target, [source])
    source.partitions(table)
    if target:
        with target.writing() as file, packed(file, name) as content:
            _write(source, table, kind, content)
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
    if kind in ("csv", "tsv"):
        write_csv(source.partitions(table), file, "," if kind == "csv" else "\t")
        return
    from ttdist.formats.write import tables as table_out

    if kind == "parquet":
        table_out.write_parquet(source.partitions(table), source._table(table), file)
    elif kind == "netcdf":
        table_out.write_netcdf(source[table], file)
    elif kind == "nonlinloc":
        file.write(table_out.as_nonlinloc(source.frame(table)))
    elif kind in ("tvel", "nd"):
        from ttdist.api.models import find_model

        file.write(table_out.as_sampled_model(find_model(source._where.url), named=kind == "nd"))
    else:
        from ttdist.api import catalogues

        for text in catalogues.WRITERS[kind](source):
            file.write(text)
