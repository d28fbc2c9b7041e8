"""Fixed-width text as columns, without a Python object for each line."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ttdist.core.text import decode_cell
from ttdist.core.types import Array
from ttdist.jit.decorators import inline, kernel
from ttdist.tables.frames import ID_TYPE, NO_TIME, coded

SPACE, DOT, COLON, ZERO, NINE, MINUS, PLUS, STAR = b" .:09-+*"
_TENS = 10.0 ** np.arange(20)


@kernel
def _split(buffer: Array, found: Array) -> int:
    """Count the lines, and put the start, end and index of each into `found` while there is room."""
    at, index, count, after_blank = 0, 0, 0, False
    while at < len(buffer) or index == 0:
        start = at
        while at < len(buffer) and buffer[at] != 10:
            at += 1
        end = at
        while end > start and buffer[end - 1] <= SPACE:
            end -= 1
        if end > start or not after_blank:
            if count < found.shape[1]:
                found[0, count], found[1, count], found[2, count] = start, end, index
            count += 1
        at, index, after_blank = at + 1, index + 1, end == start
    return count


@inline
def char(buffer: Array, start: int, end: int, column: int) -> int:
    """The byte in a column (from 1) of a line; a blank past its end."""
    return buffer[start + column - 1] if start + column <= end else SPACE


@inline
def is_digit(byte: int) -> bool:
    return ZERO <= byte <= NINE


@inline
def _number(buffer: Array, at: int, end: int) -> tuple[float, int]:
    """The value and its count of decimals: NaN if blank or starred (overflow), infinity if unreadable."""
    while at < end and buffer[at] == SPACE:
        at += 1
    while at < end and buffer[end - 1] == SPACE:
        end -= 1
    if at >= end or (buffer[at] == STAR and buffer[end - 1] == STAR):
        return np.nan, 0
    sign = -1.0 if buffer[at] == MINUS else 1.0
    if buffer[at] == MINUS or buffer[at] == PLUS:
        at += 1
    whole, digits, point = 0, 0, -1
    while at < end:
        if is_digit(buffer[at]):
            whole = 10 * whole + (buffer[at] - ZERO)
            digits += 1
        elif buffer[at] == DOT and point < 0:
            point = digits
        else:
            break
        at += 1
    decimals = digits - point if point >= 0 else 0
    value = sign * whole / _TENS[decimals] if digits else np.inf
    if at == end:
        return value, decimals
    if buffer[at] | 32 != ord("e") or not 2 <= end - at <= 4 or not is_digit(buffer[end - 1]):
        return np.inf, 0
    exponent = 0
    for k in range(at + 1, end):
        if is_digit(buffer[k]):
            exponent = 10 * exponent + (buffer[k] - ZERO)
        elif k > at + 1 or (buffer[k] != MINUS and buffer[k] != PLUS):
            return np.inf, 0
    return (value * 10.0 ** (-exponent if buffer[at + 1] == MINUS else exponent) if exponent < 20 else np.inf), decimals


@kernel
def _numbers(buffer: Array, starts: Array, ends: Array, first: int, last: int) -> tuple[Array, Array]:
    values, decimals = np.empty(len(starts)), np.empty(len(starts), np.int8)
    for i in range(len(starts)):
        values[i], decimals[i] = _number(buffer, starts[i] + first - 1, min(starts[i] + last, ends[i]))
    return values, decimals


@kernel
def _number_fields(buffer: Array, starts: Array, ends: Array, spans: Array, values: Array) -> None:
    for i in range(len(starts)):
        for k in range(len(spans)):
            values[k, i] = _number(buffer, starts[i] + spans[k, 0] - 1, min(starts[i] + spans[k, 1], ends[i]))[0]


@kernel
def _pack(buffer: Array, starts: Array, ends: Array, first: int, last: int, packed: Array, offsets: Array) -> None:
    """Put the trimmed fields end to end, in ASCII."""
    size = 0
    for i in range(len(starts)):
        at, end = starts[i] + first - 1, min(starts[i] + last, ends[i])
        while at < end and buffer[at] == SPACE:
            at += 1
        while at < end and buffer[end - 1] == SPACE:
            end -= 1
        for k in range(at, end):
            packed[size] = buffer[k] if SPACE <= buffer[k] < 127 else ord("?")
            size += 1
        offsets[i + 1] = size


@inline
def first_filled(buffer: Array, start: int, end: int) -> int:
    while start < end and buffer[start] == SPACE:
        start += 1
    return start


@kernel
def _text_starts(buffer: Array, starts: Array, ends: Array) -> Array:
    found = np.empty_like(starts)
    for i in range(len(starts)):
        found[i] = first_filled(buffer, starts[i], ends[i])
    return found


@kernel
def _clocks(buffer: Array, starts: Array, ends: Array, first: int, last: int) -> tuple[Array, Array]:
    seconds, decimals = np.full(len(starts), np.inf), np.zeros(len(starts), np.int8)
    for i in range(len(starts)):
        at, end = starts[i] + first - 1, min(starts[i] + last, ends[i])
        while at < end and buffer[at] == SPACE:
            at += 1
        if at >= end:
            seconds[i] = np.nan
            continue
        colon = at + 1 if at + 1 < end and buffer[at + 1] == COLON else at + 2
        if colon + 6 <= end and buffer[colon] == COLON and buffer[colon + 3] == COLON and is_digit(buffer[colon + 5]):
            hour, minute = _number(buffer, at, colon)[0], _number(buffer, colon + 1, colon + 3)[0]
            second, decimals[i] = _number(buffer, colon + 4, end)
            if 0 <= hour <= 24 and 0 <= minute < 60 and 0 <= second < 61:
                seconds[i] = 3600 * hour + 60 * minute + second
    return seconds, decimals


@kernel
def _cells(buffer: Array, starts: Array, ends: Array, first: int, last: int, width: int) -> Array:
    out = np.full((len(starts), width), SPACE, np.uint8)
    for i in range(len(starts)):
        at = starts[i] + first - 1
        for k in range(min(starts[i] + last, ends[i]) - at):
            out[i, k] = buffer[at + k]
    return out


def count_line_ends(data: bytes) -> int:
    """Several times faster than `bytes.count`."""
    buffer = np.frombuffer(data, np.uint8)
    return sum(int(np.count_nonzero(buffer[at : at + 2**20] == ord("\n"))) for at in range(0, len(buffer), 2**20))


@dataclass(frozen=True)
class Lines:
    """Some lines of a text. Columns count from 1 and include both ends, as in the formats' documents."""

    buffer: Array
    starts: Array
    ends: Array
    numbers: Array

    @classmethod
    def of(cls, data: bytes, first_line: int) -> "Lines":
        """Of a run of blank lines, only the first is kept."""
        buffer = np.frombuffer(data, np.uint8)
        # Room for a bulletin's lines, which are rarely short; if they are, a second pass follows.
        found = np.empty((3, min(count_line_ends(data), len(data) // 32) + 1), np.int64)
        count = _split(buffer, found)
        if count > found.shape[1]:
            found = np.empty((3, count), np.int64)
            _split(buffer, found)
        found[2, :count] += first_line
        return cls(buffer, *found[:, :count])

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: Array) -> "Lines":
        return Lines(self.buffer, self.starts[rows], self.ends[rows], self.numbers[rows])

    def unindented(self, most: int = 2**20) -> "Lines":
        """Without leading blanks, or without the first `most` of them."""
        starts = np.minimum(_text_starts(self.buffer, self.starts, self.ends), self.starts + most)
        return Lines(self.buffer, starts, self.ends, self.numbers)

    def whole(self) -> list[str]:
        return [decode_cell(self.buffer[a:b].tobytes()) for a, b in zip(self.starts, self.ends, strict=True)]

    def number(self, first: int, last: int) -> Array:
        """NaN where blank, infinity where unreadable."""
        return self.number_and_decimals(first, last)[0]

    def number_fields(self, spans: Mapping[str, tuple[int, int]]) -> dict[str, Array]:
        """Several numbers in single precision, in one pass over the text."""
        values = np.empty((len(spans), len(self)), np.float32)
        _number_fields(self.buffer, self.starts, self.ends, np.array(list(spans.values())), values)
        return dict(zip(spans, values, strict=True))

    def number_and_decimals(self, first: int, last: int) -> tuple[Array, Array]:
        return _numbers(self.buffer, self.starts, self.ends, first, last)

    def clock(self, first: int, last: int) -> tuple[Array, Array]:
        """hh:mm:ss.s as seconds of the day (NaN where blank, infinity where unreadable), and the decimals given."""
        return _clocks(self.buffer, self.starts, self.ends, first, last)

    def text(self, first: int, last: int) -> pd.Categorical:
        """The field without surrounding blanks."""
        width = max(8, last - first + 1)
        cells = _cells(self.buffer, self.starts, self.ends, first, last, width)
        if width == 8:
            codes, packed = pd.factorize(cells.view(np.uint64).ravel())
            unique = packed.view("S8")
        else:
            unique, codes = np.unique(cells.view(f"S{width}").ravel(), return_inverse=True)
        return coded(codes, [decode_cell(cell).strip() for cell in unique.tolist()])

    def code(self, first: int, last: int) -> pd.Categorical:
        """A station, network or channel code in capitals; empty if it has only marks for unknown letters."""
        text = self.text(first, last)
        return coded(text.codes, [label.upper() if label.strip("?") else "" for label in text.categories.tolist()])

    def ids(self, first: int, last: int) -> Any:
        """Text that differs from line to line."""
        packed, offsets = np.empty(len(self) * (last - first + 1), np.uint8), np.zeros(len(self) + 1, np.int64)
        _pack(self.buffer, self.starts, self.ends, first, last, packed, offsets)
        buffers = pa.py_buffer(offsets), pa.py_buffer(packed[: offsets[-1]])
        return pd.array(pa.LargeStringArray.from_buffers(len(self), *buffers), ID_TYPE)

    def quoted(self, first: int, last: int) -> "Quoted":
        return Quoted(self, first, last)


@dataclass(frozen=True)
class Quoted:
    """A field as written, for a reject to show. It is cut out of the lines only if one is at fault."""

    lines: Lines
    first: int
    last: int

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        lines, width = self.lines, self.last - self.first + 1
        cells = _cells(lines.buffer, lines.starts, lines.ends, self.first, self.last, width)
        return cells.astype(np.uint32).view(f"U{width}").ravel()


def timestamps_us(year: Array, month: Array, day: Array, seconds_of_day: Array) -> Array:
    """Microseconds since 1970, built by addition so that second 60 and hour 24 work; NO_TIME where no date."""
    with np.errstate(invalid="ignore"):
        valid = (year >= 1700) & (year <= 2200) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
        valid &= np.isfinite(seconds_of_day) & (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0)
        months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).view("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(valid, day - 1, 0).astype(np.int64)
    valid &= days < (months + 1).astype("datetime64[D]")
    within = np.round(np.where(valid, seconds_of_day, 0) * 1e6).astype(np.int64)
    return np.where(valid, days.astype("datetime64[us]").view(np.int64) + within, NO_TIME)


def seconds_of_day(hour: Array, minute: Array, second: Array) -> Array:
    valid = (hour >= 0) & (hour <= 24) & (minute >= 0) & (minute < 60) & (second >= 0) & (second < 61)
    return np.where(valid, 3600 * hour + 60 * minute + second, np.inf)
