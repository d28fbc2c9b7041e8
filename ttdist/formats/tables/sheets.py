"""A user's table, from text or a DataFrame, with its columns under the names that a reader knows."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.text import plain_name
from ttdist.core.types import Array, Columns
from ttdist.core.wording import printable
from ttdist.formats.dates import with_plain_times
from ttdist.formats.tables import cells as read
from ttdist.formats.tables.companions import Layout
from ttdist.formats.tables.headers import Vocabulary
from ttdist.formats.tables.splitting import Comment, Header, rows_above, split_rows

_WITH_DECIMALS = re.compile(r"\d[.,]\d")
_TEXT = ("event_id", "station", "network", "phase", "channel", "pick_id")
_IGNORED = re.compile(r"(.*)columns read: .*?; ignored: (.*?)(?:; not needed: .*)?")


class NoTableError(InputError):
    """What was given is no table of the kind that was asked for."""


class Account(NamedTuple):
    """Lists for the user: which column was `read` as what, which were `ignored`, and which are ttdist's `own`."""

    read: str = ""
    ignored: str = ""
    own: str = ""

    def __str__(self) -> str:
        text = f"columns read: {self.read or 'none'}; ignored: {self.ignored or 'none'}"
        return f"{text}; not needed: {self.own}" if self.own else text


@dataclass
class Sheet:
    """`columns` has each row's `line` too. By line, `faults` cost a row and `losses` have cost a cell.

    `account` and `remarks` say how the table was read, and `doubts` why it may not be what its author meant.
    """

    columns: Columns
    headers: Mapping[str, str] = field(default_factory=dict)
    scales: Mapping[str, float] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    faults: dict[int, str] = field(default_factory=dict)
    losses: dict[int, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    file: str = ""
    unit: str = "line"
    vocabulary: Vocabulary | None = None
    unused: Columns = field(default_factory=dict)  # by header
    positions: Mapping[str, int] = field(default_factory=dict)
    account: Account = field(default_factory=Account)
    comment_lines: list[int] = field(default_factory=list)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def all_remarks(self) -> list[str]:
        """For bulletins and station lists, whose remarks have no levels."""
        account = [str(self.account)] if self.account.read else []
        return [*account, *self.remarks, *self.doubts]

    def refuse(self, marks: Any, cause: str, shown: Any = None) -> None:
        """Raise an error that names the first marked row, and its entry of `shown`."""
        if len(rows := np.flatnonzero(marks)):
            value = f" ({repr(np.asarray(shown, object)[rows[0]])[:60]})" if shown is not None else ""
            raise InputError(f"{self.file}, {self.unit} {self.columns['line'][rows[0]]}: {cause}{value}")

    def refuse_repeats(self, keys: pd.DataFrame) -> None:
        """`keys` is indexed by the rows' positions."""
        marks = np.zeros(len(self.columns["line"]), bool)
        marks[keys.index] = keys.duplicated()
        if marks.any():
            row = keys.loc[marks.argmax()].dropna()
            key = ", ".join(f"{name} {value}" for name, value in row.items() if value != "")
            self.refuse(marks, f"an earlier row also has {printable(key)}")

    def choice(self, name: str, allowed: Sequence[str]) -> Array:
        """Text that must be one of `allowed`, in any case."""
        given = read.text(self.columns, name)
        spellings = {word.lower(): word for word in allowed}
        cells = read.mapped(given, lambda cell: spellings.get(cell.lower(), ""))
        self.refuse(cells == "", f"the {name} is not one of {', '.join(allowed)}", given)
        return cells

    def stations(self) -> Columns:
        """`station`, and `network` if any row has one."""
        station, network, _ = read.station_codes(self.columns)
        self.refuse(station == "", "the station is missing")
        return {"station": station, "network": network} if network.any() else {"station": station}

    def numbers(self, name: str, least: float = -np.inf, most: float = np.inf, *, given: bool = False) -> Array:
        """NaN for a blank, or for all if there is no such column, unless every value must be `given`."""
        values = read.numbers(self.columns, name, self.scales)
        wrong = np.isinf(values) | (values < least) | (values > most) | (np.isnan(values) & given)
        if wrong.any():
            limits = f" of {least:g} or more" if most == np.inf else f" from {least:g} to {most:g}"
            cause = f"{name} is not a number{limits if np.isfinite(least) else ''}"
            self.refuse(wrong, cause, read.text(self.columns, name))
        return values


def unused_columns(remarks: Iterable[str]) -> list[str]:
    """Of the remarks on bulletins and station lists, a warning for each that names columns which were ignored."""
    accounts = filter(None, map(_IGNORED.fullmatch, remarks))
    return [f"{found[1]}columns that are not used: {found[2]}" for found in accounts if found[2] != "none"]


def plain_values(column: pd.Series) -> Array:
    """Times in UTC, whole numbers, other numbers, or objects."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.dt.tz_convert(None).to_numpy()
    values = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.to_numpy(object, na_value=None)
    return with_plain_times(values)


def _matched(headers: tuple[str, ...], values: Sequence[Array], lines: Array, vocabulary: Vocabulary) -> Layout:
    plain = [plain_name(header) for header in headers]
    barred: dict[tuple[str, int], str] = {}
    while True:
        match = vocabulary.match(headers, frozenset(barred))
        columns = {name: values[at] for name, at in match.positions.items()} | {"line": lines}
        taken = {name: plain[at] for name, at in match.positions.items()}
        if not (misfit := vocabulary.misfit(columns, taken, dict(zip(plain, values, strict=True)))):
            break
        barred[misfit[0], match.positions[misfit[0]]] = misfit[1]
    return Layout(
        vocabulary=vocabulary,
        headers=headers,
        values=values,
        columns=columns,
        positions=dict(match.positions),
        scales=dict(match.scales),
        reasons={**match.reasons, **{at: why for (_, at), why in barred.items()}},
        unscaled=dict(match.unscaled),
        outranked=match.outranked - {at for _, at in barred},
    )


def _account(layout: Layout) -> Account:
    used = []
    for name, at in sorted(layout.positions.items(), key=lambda item: item[1]):
        scale = layout.scales.get(name, 1)
        factor = f" (times {scale:g})" if scale != 1 else ""
        used.append(name + factor if layout.headers[at] == name else f"{layout.headers[at]} as {name}{factor}")
    ignored = []
    own = []
    for at in layout.unused():
        header = layout.headers[at]
        if layout.is_own(at):
            own.append(header)
        elif header or any(layout.cells(at)):
            reason = f" ({layout.reasons[at]})" if layout.reasons.get(at) else ""
            ignored.append((header[:40] or f"column {at + 1}") + reason)
    return Account(*(printable(", ".join(names)) for names in (used, ignored, own)))


def _named(
    headers: tuple[str, ...], values: Sequence[Array], lines: Array, vocabulary: Vocabulary, file: str, line: int = 0
) -> Sheet:
    """`line` is that of the header, if there is one."""
    where = f"{file}, line {line}" if line and vocabulary.strict else file
    layout = _matched(headers, values, lines, vocabulary)
    layout.read_companions()
    account = _account(layout)
    if missing := vocabulary.missing(layout.positions):
        remedy = "; picks must be associated into events first" * ("event_id" in missing and not vocabulary.strict)
        raise NoTableError(
            f"{where}: the table has no column {', '.join(missing)}; add or rename it{remedy} ({account})"
        )
    if objection := layout.objection():
        raise InputError(f"{where}: {printable(objection)}")
    given = {name: headers[at] for name, at in layout.positions.items()}
    unused = {headers[at]: values[at] for at in layout.unused()}
    return Sheet(
        layout.columns,
        given,
        layout.scales,
        file=file,
        vocabulary=vocabulary,
        unused=unused,
        positions=layout.positions,
        account=account,
    )


def sheet_of_frame(frame: pd.DataFrame, vocabulary: Vocabulary, file: str) -> Sheet:
    """Rows are counted from 1 in place of lines."""
    frame = frame.reset_index() if any(level and level not in frame for level in frame.index.names) else frame
    values = [plain_values(column) for _, column in frame.items()]
    sheet = _named(tuple(map(str, frame)), values, np.arange(len(frame)) + 1, vocabulary, file)
    sheet.unit = "row"
    return sheet


def sheet_of_text(text: str, header: Header, vocabulary: Vocabulary, file: str) -> Sheet:
    needed = max(vocabulary.match(header.names).positions.values(), default=0) + 1
    rows, faults, comments = {}, {}, []
    for line, cells, fault in split_rows(text, header, needed):
        if isinstance(fault, Comment):
            comments.append(line)
            continue
        rows[line] = cells
        if fault:
            faults[line] = fault
    grid = np.array(list(rows.values()), object).reshape(len(rows), len(header.names))
    sheet = _named(header.names, list(grid.T), np.array(list(rows), np.int64), vocabulary, file, header.line)
    sheet.faults = faults
    sheet.comment_lines = comments
    if rows and (above := rows_above(text, header, grid[0])):
        sheet.doubts.append(
            f"lines above the header look like rows, and are not read: {len(above):,}, from line {above[0]}"
        )
    if comments:
        sheet.remarks.append(f"lines commented out and not read: {len(comments):,}, from line {comments[0]}")
    last = next((name for name, given in sheet.headers.items() if given == header.names[-1] and name in sheet), None)
    if last and rows and text[-1] not in "\r\n" and max(rows) not in faults and max(rows) > max(comments, default=0):
        _doubt_last_cell(sheet, last, vocabulary)
    sheet.columns = {name: read.unescaped(cells) if name in _TEXT else cells for name, cells in sheet.columns.items()}
    return sheet


def _doubt_last_cell(sheet: Sheet, name: str, vocabulary: Vocabulary) -> None:
    """A file without a last line end may have been cut inside a number."""
    cells, line = sheet.columns[name], int(sheet.columns["line"][-1])
    if (
        len(cells) > 3
        and cells[-1]
        and not _WITH_DECIMALS.search(cells[-1])
        and all(map(_WITH_DECIMALS.search, cells[:-1]))
    ):
        reason = f"the file seems cut short inside {name} ({cells[-1][:40]!r}); if it is whole, end the line"
        if vocabulary.strict:
            sheet.doubts.append(reason)
        else:
            (sheet.faults if name in vocabulary.required else sheet.losses)[line] = reason
            cells[-1] = ""
    else:
        sheet.remarks.append(f"line {line} has no line end; check that the file is not cut short")
