"""A user's table, from text or a DataFrame, with its columns under the names that a reader knows."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.text import Comment, Header, plain_name, split_rows
from ttdist.core.types import Array, Columns
from ttdist.formats.tables.cells import unescaped
from ttdist.formats.tables.headers import Vocabulary

_WITH_DECIMALS = re.compile(r"\d[.,]\d")
_TEXT = ("event_id", "station", "network", "phase", "channel", "pick_id")
_SIDES = {"north_south": ("latitude", {"N", "S"}), "east_west": ("longitude", {"E", "W"})}


@dataclass
class Sheet:
    """`columns` has each row's `line` too. By line, `faults` cost a row and `losses` have cost a cell."""

    columns: Columns
    headers: Mapping[str, str] = field(default_factory=dict)
    scales: Mapping[str, float] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    faults: dict[int, str] = field(default_factory=dict)
    losses: dict[int, str] = field(default_factory=dict)


def plain_values(column: pd.Series) -> Array:
    """Times in UTC, whole numbers, other numbers, or objects."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.dt.tz_convert(None).to_numpy()
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.to_numpy(object, na_value=None)


def _named(headers: tuple[str, ...], values: Sequence[Array], lines: Array, vocabulary: Vocabulary, file: str) -> Sheet:
    plain = [plain_name(header) for header in headers]
    barred: dict[tuple[str, int], str] = {}
    while True:
        positions, scales, reasons = vocabulary.match(headers, frozenset(barred))
        columns = {name: values[at] for name, at in positions.items()} | {"line": lines}
        taken = {name: plain[at] for name, at in positions.items()}
        if not (misfit := vocabulary.misfit(columns, taken, dict(zip(plain, values, strict=True)))):
            break
        barred[misfit[0], positions[misfit[0]]] = misfit[1]
    positions = dict(positions)
    # A column of N and S straight after the latitude is its hemisphere, whatever it is called.
    for name, (angle, letters) in _SIDES.items():
        at = positions.get(angle, len(headers)) + 1
        free = name not in positions and at < len(headers) and at not in positions.values()
        if free and values[at].dtype == object and set(values[at]) - {""} and set(values[at]) <= {*letters, ""}:
            positions[name], columns[name] = at, values[at]
    reasons = {**reasons, **{at: why for (_, at), why in barred.items()}}
    ignored = [
        (header[:40] or f"column {at + 1}") + (f" ({reasons[at]})" if at in reasons else "")
        for at, header in enumerate(headers)
        if at not in positions.values()
    ]
    used = [
        name
        if headers[at] == name
        else f"{headers[at]} as {name}" + f" (times {scales.get(name, 1):g})" * (scales.get(name, 1) != 1)
        for name, at in sorted(positions.items(), key=lambda item: item[1])
    ]
    account = f"columns read: {', '.join(used) or 'none'}; ignored: {', '.join(ignored) or 'none'}"
    if missing := [name for name in vocabulary.required if name not in positions]:
        remedy = "; picks must be associated into events first" * ("event_id" in missing)
        raise InputError(f"{file}: the table has no column {', '.join(missing)}; add or rename it{remedy} ({account})")
    return Sheet(columns, {name: headers[at] for name, at in positions.items()}, scales, [account])


def sheet_of_frame(frame: pd.DataFrame, vocabulary: Vocabulary, file: str) -> Sheet:
    """Rows are counted from 1 in place of lines."""
    frame = frame.reset_index() if any(level and level not in frame for level in frame.index.names) else frame
    values = [plain_values(column) for _, column in frame.items()]
    return _named(tuple(map(str, frame)), values, np.arange(len(frame)) + 1, vocabulary, file)


def sheet_of_text(text: str, header: Header, vocabulary: Vocabulary, file: str) -> Sheet:
    needed = max(vocabulary.match(header.names).positions.values()) + 1
    rows, faults, comments = {}, {}, []
    for line, cells, fault in split_rows(text, header, needed):
        if isinstance(fault, Comment):
            comments.append(line)
            continue
        rows[line] = cells
        if fault:
            faults[line] = fault
    grid = np.array(list(rows.values()), object).reshape(len(rows), len(header.names))
    sheet = _named(header.names, list(grid.T), np.array(list(rows), np.int64), vocabulary, file)
    sheet.faults = faults
    if comments:
        sheet.remarks.append(f"lines commented out and not read: {len(comments):,}, from line {comments[0]}")
    last = next((name for name, given in sheet.headers.items() if given == header.names[-1]), None)
    if last and rows and text[-1] not in "\r\n" and max(rows) not in faults and max(rows) > max(comments, default=0):
        _doubt_last_cell(sheet, last, last in vocabulary.required)
    sheet.columns = {name: unescaped(cells) if name in _TEXT else cells for name, cells in sheet.columns.items()}
    return sheet


def _doubt_last_cell(sheet: Sheet, name: str, required: bool) -> None:
    """A file without a last line end may have been cut inside a number."""
    cells, line = sheet.columns[name], int(sheet.columns["line"][-1])
    if (
        len(cells) > 3
        and cells[-1]
        and not _WITH_DECIMALS.search(cells[-1])
        and all(map(_WITH_DECIMALS.search, cells[:-1]))
    ):
        reason = f"the file seems cut short inside {name} ({cells[-1][:40]!r}); if it is whole, end the line"
        (sheet.faults if required else sheet.losses)[line] = reason
        cells[-1] = ""
    else:
        sheet.remarks.append(f"line {line} has no line end; check that the file is not cut short")
