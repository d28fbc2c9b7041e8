"""Tables as CSV."""

import re
from collections.abc import Iterable
from typing import IO, Any

import numpy as np
import pandas as pd

from ttdist.tables.frames import NO_TIME, as_coded, coded, microseconds

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ROWS_AT_ONCE = 100_000


def as_text_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip("' ").startswith(_FORMULA_STARTS) else text


def from_text_cell(cell: str) -> str:
    """The inverse of `as_text_cell`."""
    return cell[1:] if cell.startswith("'") and cell.lstrip("' ").startswith(_FORMULA_STARTS) else cell


def iso_times(times: pd.Series) -> Any:
    values = microseconds(times)
    unit: Any = "us" if (values[values != NO_TIME] % 1000).any() else "ms"
    return np.where(values == NO_TIME, "", np.datetime_as_string(values.view("datetime64[us]"), unit, "UTC"))


def _cells(column: pd.Series) -> Any:
    if pd.api.types.is_datetime64_any_dtype(column):
        return iso_times(column)
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy()
    text = as_coded(column)
    return coded(text.codes, [as_text_cell(label) for label in text.categories])


def _as_text(rows: pd.DataFrame, header: bool, delimiter: str) -> str:
    # Python quotes a carriage return only if lines end with one. Left bare, it would start a row, and so a formula.
    parts = rows.to_csv(index=False, header=header, sep=delimiter, lineterminator="\r\n").split('"')
    parts[::2] = [unquoted.replace("\r\n", "\n") for unquoted in parts[::2]]
    # A first cell such as #2 is quoted, or its row would pass for a comment.
    comment = re.compile(rf"(?<=\n) *(?:#|%|//)[^{delimiter}\n]*")
    parts[0] = "\n" + parts[0]
    parts[::2] = [comment.sub(r'"\g<0>"', unquoted) for unquoted in parts[::2]]
    return '"'.join(parts)[1:]


def write_csv(frames: Iterable[pd.DataFrame], file: IO[bytes], delimiter: str = ",") -> None:
    header = True
    for frame in frames:
        for start in range(0, max(len(frame), 1), _ROWS_AT_ONCE):
            rows = pd.DataFrame({name: _cells(column) for name, column in frame[start : start + _ROWS_AT_ONCE].items()})
            file.write(_as_text(rows, header, delimiter).encode())
            header = False
