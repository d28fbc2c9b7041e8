"""Times from waveform correlation: a table, hypoDD's dt.cc, or lines with two clock times (S. J. Gibbons' layout)."""

import contextlib
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.text import filled_lines, number
from ttdist.core.types import Array
from ttdist.formats.dates import parse_time
from ttdist.formats.tables import cells as read
from ttdist.formats.tables.column_names import PICKS
from ttdist.formats.tables.headers import Meaning, Vocabulary
from ttdist.formats.tables.reader import Page, Table, read_table
from ttdist.formats.tables.sheets import NoTableError, Sheet
from ttdist.formats.tables.splitting import delimiter_of, head_of, is_comment, split_cells
from ttdist.tables.frames import NO_TIME, as_times, microseconds

_SECONDS = PICKS.meanings["residual_s"].units
_UTC = PICKS.meanings["time"].units
DIFFERENTIAL_TIMES = Vocabulary(
    {
        "one": Meaning("id1 event1 event_id1 evid1 ev1 first_event"),
        "other": Meaning("id2 event2 event_id2 evid2 ev2 second_event"),
        **{name: PICKS.meanings[name] for name in ("station", "network", "phase")},
        "time_s": Meaning("dt differential_time", _SECONDS),
        "offset_s": Meaning("otc origin_time_correction", _SECONDS),
        "time_one": Meaning("time1", _UTC),
        "time_other": Meaning("time2", _UTC),
        "weight": Meaning("weight wght cc coefficient correlation"),
    },
    ("one", "other", "station", "phase", "time_s or time_one", "time_s or time_other"),
    strict=True,
)
_COLUMNS = ("line", "one", "other", "station", "phase", "weight", "time_s", "time_one", "time_other")
_UNKNOWN_S = -999
_LAYOUTS = "expected `# ID1 ID2 OTC` and then `STATION DT WEIGHT PHASE`, or `ID1 ID2 TIME1 TIME2 STATION PHASE WEIGHT`"
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[.,]?(?:[eE][-+]?\d+)?")
_DIGIT = re.compile(r"\d")
_DATE_BEFORE_CLOCK = re.compile(r"(\d{4}-\d\d-\d\d) (?=\d\d?:)")


def _number(text: str, name: str, least: float = -math.inf) -> float:
    try:
        # Nearly every number is plain, and a file may have millions.
        value = float(text) if text.isascii() and "," not in text and "_" not in text else number(text)
    except ValueError:
        value = math.nan
    if not (math.isfinite(value) and value >= least):
        raise ValueError(f"the {name} {text[:40]!r} is not a number" + " of 0 or more" * (least == 0))
    return value


def _clock_us(text: str) -> int:
    try:
        time_us, decimals = parse_time(text)
    except ValueError:
        decimals = None
    if decimals is None:
        raise ValueError(f"{text[:40]!r} is not a date and a time, such as 2009-05-25T00:55:36.660")
    return time_us


def _is_data(words: list[str]) -> bool:
    """Whether a line is meant as a differential time, sound or not."""
    exact = [bool(re.search(r"\d:\d\d:\d|^[-+]?\d*[.,]\d+$", word)) for word in words]
    return any(exact[1:4]) or sum(exact) > 1 or (len(words) > 2 and all(map(_NUMBER.fullmatch, words[1:3])))


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """The filled lines with blanks between their words, whatever a spreadsheet put there."""
    rows = [row for _, row in head_of(text) if row.strip(' \t\n,;|"') and not is_comment(row)]
    delimiter = delimiter_of(rows[-1]) if rows else " "
    if delimiter == " " and '"' not in text:
        return filled_lines(text)
    lines = ((line, " ".join(split_cells(row, delimiter))) for line, row in filled_lines(text))
    return ((line, row) for line, row in lines if row.strip())


class _Pairs:
    """The pair of events that the lines of a dt.cc belong to, with its origin time correction."""

    def __init__(self) -> None:
        self.current: tuple[str, str, float] | None = None
        self._seen: set[str] = set()
        self._has_numbered_ids = False
        self._has_named_ids = False
        self._rows_before = 0

    def read(self, content: str, row_count: int) -> bool:
        """Take a line that starts as a comment does, after so many rows, and say whether it heads a pair."""
        # Two words with no row under them were a comment, and say nothing of the ids.
        if self.current and row_count > self._rows_before:
            self._has_named_ids |= not all(map(_DIGIT.search, self.current[:2]))
        self._rows_before = row_count
        words = content[1:].partition(" #")[0].split() if content[0] == "#" else []
        if self._is_head(words):
            offset_s = _number(words[2], "origin time correction") if len(words) == 3 else 0.0
            self.current = (words[0], words[1], math.nan if offset_s == _UNKNOWN_S else offset_s)
            self._seen.update(words[:2])
            self._has_numbered_ids |= any(map(_DIGIT.search, words[:2]))
            return True
        # The lines under a head that is switched off or mistyped must not go to the pair before it.
        if self._may_be_head(content.lstrip("#%/ \t").split()):
            self.current = None
        return False

    def _may_be_id(self, word: str) -> bool:
        any_word_may = self._has_named_ids or not self._has_numbered_ids
        return any_word_may or word in self._seen or bool(_DIGIT.search(word))

    def _is_head(self, words: list[str]) -> bool:
        if len(words) not in (2, 3) or words[0][0] == "#":
            return False
        return all(map(self._may_be_id, words)) if len(words) == 2 else words[2].rstrip(".,")[-1:].isdigit()

    def _may_be_head(self, words: list[str]) -> bool:
        if not words:
            return False
        if words[0] in self._seen or words[0].isdigit():
            return True
        is_row = len(words) > 3 and all(map(_NUMBER.fullmatch, words[1:3])) and words[3].isalpha()
        if is_row or len(words) == 1:
            return False
        if len(words) == 2:
            return any(map(self._may_be_id, words))
        return all(map(self._may_be_id, words[:2])) or bool(_NUMBER.fullmatch(words[2]))


def _clocked_row(line: int, content: str) -> tuple[Any, ...]:
    words = _DATE_BEFORE_CLOCK.sub(r"\1T", content).split()
    if len(words) not in (7, 8):
        raise ValueError(f"{_LAYOUTS}, but found {content[:60]!r}")
    weight = _number(words[6], "weight", 0)
    return line, *words[:2], words[4], words[5], weight, math.nan, *map(_clock_us, words[2:4])


def _of_lines(page: Page) -> pd.DataFrame:
    rows: list[tuple[Any, ...]] = []
    pairs = _Pairs()
    comments = []
    begun = False
    for line, content in _lines(page.text):
        content = content.strip()
        try:
            if content.startswith(("#", "%", "//")):
                if not pairs.read(content, len(rows)):
                    comments.append(line)
                continue
            words = content.partition(" #")[0].split()
            if len(words) == 4 and (pair := pairs.current):
                time_s = _number(words[1], "differential time") - pair[2]
                weight = _number(words[2], "weight", 0)
                rows.append((line, *pair[:2], words[0], words[3], weight, time_s, NO_TIME, NO_TIME))
            elif begun or pairs.current or _is_data(words):
                rows.append(_clocked_row(line, content))
            else:
                # A title.
                comments.append(line)
                continue
            begun = True
        except ValueError as error:
            raise InputError(f"{page.name}, line {line}: {error}") from None
    if comments:
        page.remark(f"lines commented out and not read: {len(comments):,}, from line {comments[0]}")
    return pd.DataFrame(rows, columns=list(_COLUMNS))


def _clocks_us(sheet: Sheet, name: str) -> Array:
    if name in sheet and sheet.columns[name].dtype.kind == "M":
        return microseconds(sheet.columns[name])
    times_us = np.full(len(sheet.columns["line"]), NO_TIME)
    for row, cell in enumerate(read.label(sheet.columns, name)):
        try:
            times_us[row] = _clock_us(cell) if cell else NO_TIME
        except ValueError as error:
            sheet.refuse(np.arange(len(times_us)) == row, str(error))
    return times_us


def _of_sheet(sheet: Sheet) -> pd.DataFrame:
    table = pd.DataFrame({name: read.event_ids(sheet.columns, name) for name in ("one", "other")})
    table["line"] = sheet.columns["line"]
    for name in ("station", "network", "phase"):
        table[name] = read.text(sheet.columns, name)
    table["weight"] = sheet.numbers("weight", 0, given=True) if "weight" in sheet else 1.0
    for name in ("time_one", "time_other"):
        table[name] = NO_TIME if "time_s" in sheet else _clocks_us(sheet, name)
        sheet.refuse((table[name] == NO_TIME) & ("time_s" not in sheet), "a time is missing")
    offset_s = np.nan_to_num(sheet.numbers("offset_s"))
    time_s = sheet.numbers("time_s", given="time_s" in sheet)
    return table.assign(time_s=np.where(offset_s == _UNKNOWN_S, np.nan, time_s - offset_s))


def _in_any_layout(page: Page) -> pd.DataFrame:
    header = page.header(DIFFERENTIAL_TIMES)
    if page.frame is None and header is None:
        return _of_lines(page)
    # A comment may name the columns of a layout that needs no header.
    if header and is_comment(head_of(page.text)[header.line - 1][1]):
        with contextlib.suppress(InputError):
            return _of_lines(page)
    return _of_sheet(page.sheet(DIFFERENTIAL_TIMES))


def _of_page(page: Page) -> pd.DataFrame:
    table = _in_any_layout(page)
    if table.empty:
        raise NoTableError(f"{page.name}: it holds no differential times; {_LAYOUTS}")
    site = table.groupby([name for name in ("station", "network") if name in table], sort=False).ngroup().to_numpy()
    firsts = table.iloc[np.unique(site, return_index=True)[1]]
    codes = read.station_codes({str(name): column.to_numpy() for name, column in firsts.items()})
    station, network = (pd.array(cells, "str")[site] for cells in codes[:2])
    phase = table["phase"].replace({"p": "P", "s": "S"})
    clocks = {name: as_times(table[name].to_numpy(np.int64)) for name in ("time_one", "time_other")}
    return table[list(_COLUMNS)].assign(station=station, network=network, phase=phase, **clocks)


def read_differential_times(path: str) -> Table:
    """A row for each line. It has two clock times, or `time_s`: the travel time of `one` minus that of `other`."""
    return read_table(path, "relative.differential_times", _of_page)
