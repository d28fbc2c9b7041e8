"""A user's table of numbers, as a DataFrame, a Dataset or a file, with errors that name the row."""

import io
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.errors import InputError, UsageError
from ttdist.core.files import Location
from ttdist.core.text import BLANKS, ShortRow, csv_rows, decode, number
from ttdist.core.types import Array
from ttdist.formats.write.csv import from_text_cell


@dataclass(frozen=True)
class Rows:
    """`frame` is indexed by the number under which an error names each `unit`, a row or a line."""

    frame: pd.DataFrame
    source: str
    unit: str

    @property
    def names(self) -> list[str]:
        return list(self.frame)

    def has(self, name: str) -> bool:
        return name in self.frame

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.source}: {cause}")

    def require(self, *names: str) -> None:
        if missing := [name for name in names if not self.has(name)]:
            raise self.error(f"it has no column {', '.join(missing)}; its columns are {', '.join(self.names)}")

    def refuse(self, marks: Any, cause: str, shown: Any = None) -> None:
        if len(rows := np.flatnonzero(marks)):
            value = f" ({np.asarray(shown, object)[rows[0]]!r})" if shown is not None else ""
            raise InputError(f"{self.source}, {self.unit} {self.frame.index[rows[0]]}: {cause}{value}")

    def refuse_repeats(self, keys: pd.DataFrame) -> None:
        marks = np.zeros(len(self.frame), bool)
        marks[keys.index] = keys.duplicated()
        if marks.any():
            key = ", ".join(f"{name} {value}" for name, value in keys.loc[marks.argmax()].dropna().items())
            self.refuse(marks, f"an earlier row also has {key}")

    def text(self, name: str, allowed: Sequence[str] | None = None) -> Array:
        cells = np.array([str(cell).strip() for cell in self.frame[name].astype(object).fillna("")], object)
        self.refuse(cells == "", f"the {name} is missing")
        if allowed:
            self.refuse(~np.isin(cells, allowed), f"the {name} is not one of {', '.join(allowed)}", cells)
        return cells

    def numbers(self, name: str, least: float, most: float, *, given: bool = False) -> Array:
        """NaN for a blank, or for all if there is no such column, unless every value must be `given`."""
        if not self.has(name):
            return np.full(len(self.frame), np.nan)
        cells = self.frame[name]
        if pd.api.types.is_numeric_dtype(cells):
            values = cells.to_numpy(float, na_value=np.nan)
        else:
            values = np.array([_number(cell) for cell in cells], float)
        wrong = (values < least) | (values > most) | (np.isnan(values) & given)
        self.refuse(wrong, f"{name} is not a number from {least:g} to {most:g}", cells)
        return values


def _number(cell: Any) -> float:
    try:
        return np.nan if pd.isna(cell) or str(cell).strip().lower() in BLANKS else number(str(cell))
    except ValueError:
        return np.inf


def read_rows(given: Any, name: str) -> Rows:
    if isinstance(given, str | os.PathLike):
        return _from_file(Location.of(given))
    if hasattr(given, "data_vars") or hasattr(given, "to_dataset"):
        dataset = given if hasattr(given, "data_vars") else given.to_dataset(name=given.name or "values")
        frame = dataset.to_dataframe() if dataset.dims else dataset.expand_dims("row").to_dataframe()
        frame = frame.drop(columns=[level for level in frame.index.names if level in frame]).reset_index()
        if len(dataset.dims) > 1:
            # The gaps of a grid are no rows.
            frame = frame.dropna(subset=[key for key in dataset.data_vars if frame[key].dtype.kind == "f"], how="all")
        if "station" in frame and "station" in dataset.indexes:
            frame["station"] = (
                frame["station"].astype(object).str.replace(r"@-?[\d.]+,-?[\d.]+(#\d+)?$", "", regex=True)
            )
    elif isinstance(given, pd.DataFrame | pd.Series):
        frame = pd.DataFrame(given)
        frame = frame.reset_index(drop=not any(level and level not in frame for level in frame.index.names))
    else:
        raise UsageError(f"{name} must be a DataFrame, a Dataset or a file, not a {type(given).__name__}")
    frame = frame.rename(columns=str).set_axis(range(len(frame)))
    if frame.columns.has_duplicates:
        raise InputError(f"{name}: the column {frame.columns[frame.columns.duplicated()][0]} is there twice")
    return Rows(frame, name, "row")


def _from_file(where: Location) -> Rows:
    if (raw := where.try_read()) is None:
        raise InputError(f"{where}: there is no such file")
    if raw.startswith(b"PAR1"):
        try:
            frame = pd.read_parquet(io.BytesIO(raw))
        except (ValueError, OSError):
            raise InputError(f"{where}: the Parquet file is damaged or cut short") from None
        return read_rows(frame, str(where))
    text = decode(raw)
    header = next((line for line in text.splitlines() if line.strip() and not line.startswith(("#", "sep="))), "")
    delimiter = max(",;\t|", key=header.count)
    names = [name for cell in header.split(delimiter) if (name := cell.strip(' "').lower())]
    if not names:
        raise InputError(f"{where}: the file is empty")
    rows = {}
    for line, cells, fault in csv_rows(text, str(where), names):
        if fault and not isinstance(fault, ShortRow):
            raise InputError(f"{where}, line {line}: {fault}")
        rows[line] = cells | ({"station": from_text_cell(cells["station"])} if "station" in cells else {})
    return Rows(pd.DataFrame(list(rows.values()), list(rows), names, dtype=object), str(where), "line")
