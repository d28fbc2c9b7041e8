"""Tables as Parquet and netCDF, with their units; station terms and models in other programs' formats."""

import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from ttdist.earth.constants import RADIUS_KM
from ttdist.earth.model import Model, P, S
from ttdist.tables.declaration import Table

_MODEL_STEP_KM = 25.0


def write_parquet(frames: Iterable[pd.DataFrame], table: Table, file: IO[bytes]) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    described = {column.name: {"units": column.unit, "long_name": column.meaning} for column in table.columns}

    def field(name: str, column: pd.Series) -> Any:
        kind = column.dtype.kind
        column_type = (
            pa.timestamp("us", "UTC")
            if kind == "M"
            else pa.from_numpy_dtype(column.dtype)
            if kind in "biuf"
            else pa.string()
        )
        return pa.field(name, column_type, metadata=described.get(name))

    writer = None
    for frame in frames:
        schema = pa.schema([field(str(name), column) for name, column in frame.items()], {"description": table.meaning})
        writer = writer or pq.ParquetWriter(file, schema)
        writer.write_table(
            pa.table(
                [
                    pa.array(column).cast(column_type.type)
                    for column_type, (_, column) in zip(schema, frame.items(), strict=True)
                ],
                schema,
            )
        )
    if writer:
        writer.close()


def write_netcdf(dataset: Any, file: IO[bytes]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        dataset.to_netcdf(Path(folder) / "table.nc", engine="h5netcdf")
        with open(Path(folder) / "table.nc", "rb") as written:
            shutil.copyfileobj(written, file)


def as_nonlinloc(station_terms: pd.DataFrame) -> bytes:
    """The static terms as LOCDELAY lines. NonLinLoc takes a delay off the observed time, which is our sign."""
    rows = station_terms.dropna(subset="a0_s")
    # It knows one place for a code, so a station that moved keeps its best-known term.
    rows = rows.sort_values("count", kind="stable").drop_duplicates("station", keep="last").sort_values("station")
    lines = (f"LOCDELAY {'_'.join(row.station.split())} P {row.count} {row.a0_s:.3f}\n" for row in rows.itertuples())
    return "".join(lines).encode()


def as_sampled_model(model: Model, *, named: bool) -> bytes:
    """A .nd file, with named discontinuities, or a .tvel file.

    TauP needs a density, which the model does not have: a placeholder from the P speed is written.
    """
    cmb, icb = model.core_boundaries
    names, tops = {model.moho: "mantle", cmb: "outer-core", icb: "inner-core"}, {0, *model.discontinuities(P, S)}
    lines = [] if named else ["ttdist model - P", "ttdist model - S"]
    for shell, (top, bottom) in enumerate(zip(model.radii_km, model.radii_km[1:], strict=False)):
        lines += [names[shell]] if named and shell in names and shell else []
        pieces = int(np.ceil((top - bottom) / _MODEL_STEP_KM)) if model.coefficients[:, shell, 2:].any() else 1
        for radius in np.linspace(top, bottom, pieces + 1)[0 if shell in tops else 1 :]:
            vp, vs = (float(model.speed_km_s(wave, shell, radius)) for wave in (P, S))
            density = (0.77 + 0.33 * vp) * (2.7 if shell >= cmb else 1)
            lines.append(f"{RADIUS_KM - radius:10.3f} {vp:9.5f} {vs:9.5f} {density:8.4f}")
    return "\n".join([*lines, ""]).encode()
