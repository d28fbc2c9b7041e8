"""Telling the kinds of line in an ISF bulletin apart. Columns count from 1, as in the format's description."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ttdist.core.types import Array
from ttdist.formats.read.fixed import COLON, DOT, NINE, char, first_filled, is_digit
from ttdist.jit.decorators import inline, kernel, leaf


class Kind(IntEnum):
    """What a line is. A block is known by the kind of its lines."""

    OTHER = 0
    EVENT = 1
    ORIGIN = 2
    MAGNITUDE = 3
    PHASE = 4
    COMMENT = 5  # only one with a keyword, such as (#PRIME)
    STOP = 6
    DATA_TYPE = 7
    PHASE_HEADER = 8
    BLANK = 9
    OUTSIDE = 10  # an origin or a reading that belongs to no event
    OPENING_ORIGIN = 11  # an origin that opens an event with no Event line
    PHASE_DETAIL = 12  # a line of a phase-information block


class _Line(NamedTuple):
    """Positions in the buffer."""

    start: int  # of column 1
    text: int  # of the first byte that is not blank
    end: int


_EVENT = np.frombuffer(b"EVENT ", np.uint8)
_STOP = np.frombuffer(b"STOP", np.uint8)
_DATA_TYPE = np.frombuffer(b"DATA_TYPE", np.uint8)
_KEYWORD = np.frombuffer(b"(#", np.uint8)
_ORIGIN_HEADER = np.frombuffer(b"DATE ", np.uint8)
_MAGNITUDE_HEADER = np.frombuffer(b"MAGNITUDE ", np.uint8)
_PHASE_HEADER = np.frombuffer(b"STA ", np.uint8)
_DETAIL_HEADER = np.frombuffer(b"NET   ", np.uint8)
_REFERENCE_HEADER = np.frombuffer(b"YEAR VOL", np.uint8)
_EFFECTS_HEADER = np.frombuffer(b"EFFECTS ", np.uint8)
_ORIGIN_AUTHOR_COLUMN = 119
_MOST_MAGNITUDE_COLUMNS = 41


@inline
def _column(buffer: Array, line: _Line, column: int) -> int:
    return char(buffer, line.start, line.end, column)


@inline
def _letter(buffer: Array, line: _Line, number: int) -> int:
    """Like `_column`, but counted from the first byte that is not blank."""
    return char(buffer, line.text, line.end, number)


@inline
def _opens_with(buffer: Array, line: _Line, capitals: Array) -> bool:
    """Whether the text starts with this word, in either case."""
    for at in range(len(capitals)):
        byte = _letter(buffer, line, at + 1)
        if ord("a") <= byte <= ord("z"):
            byte -= ord("a") - ord("A")
        if byte != capitals[at]:
            return False
    return True


@inline
def _is_origin(buffer: Array, line: _Line) -> bool:
    """By its yyyy/mm/dd hh:"""
    has_slashes = _letter(buffer, line, 5) == ord("/") and _letter(buffer, line, 8) == ord("/")
    return has_slashes and is_digit(buffer[line.text]) and _letter(buffer, line, 14) == COLON


@inline
def _has_arrival_time(buffer: Array, line: _Line) -> bool:
    return _column(buffer, line, 31) == COLON and _column(buffer, line, 34) == COLON


@inline
def _is_reading(buffer: Array, line: _Line) -> bool:
    """By its time, or by the underscores that stand for its defining flags."""
    if _has_arrival_time(buffer, line):
        return True
    return _column(buffer, line, 75) == ord("_") and _column(buffer, line, 76) == ord("_")


@inline
def _is_comment(buffer: Array, line: _Line) -> bool:
    """A station's code may open with a bracket too."""
    return buffer[line.text] == ord("(") and not (line.text == line.start and _is_reading(buffer, line))


@inline
def _unindented(buffer: Array, start: int, end: int, indent: int) -> _Line:
    """The line without its event's indent, or without all of its own if only that puts a time in its columns."""
    text = first_filled(buffer, start, end)
    line = _Line(min(start + indent, text), text, end)
    if text == line.start or text == end or buffer[text] == ord("(") or _has_arrival_time(buffer, line):
        return line
    flush = _Line(text, text, end)
    return flush if _has_arrival_time(buffer, flush) else line


@leaf
def _origin_follows(buffer: Array, starts: Array, ends: Array, row: int) -> bool:
    """Whether the next line that is not empty is an origin, or the header of origins."""
    for later in range(row + 1, len(starts)):
        if ends[later] > starts[later]:
            line = _Line(starts[later], first_filled(buffer, starts[later], ends[later]), ends[later])
            return _opens_with(buffer, line, _ORIGIN_HEADER) or _is_origin(buffer, line)
    return False


@inline
def _origin_kind(buffer: Array, line: _Line, inside: bool, joins_event: bool) -> Kind:
    """Outside an event, a date and time open one only with a latitude or an author, as prose may start so too."""
    if inside:
        return Kind.ORIGIN if joins_event else Kind.OPENING_ORIGIN
    if _column(buffer, line, 40) == DOT or line.end - line.start >= _ORIGIN_AUTHOR_COLUMN:
        return Kind.OPENING_ORIGIN
    return Kind.OUTSIDE


@inline
def _kind_and_block(buffer: Array, line: _Line, block: int, awaits_origins: bool) -> tuple[int, int]:
    """For a line of an event that is neither an origin nor plainly a reading: its kind, and the block from here on."""
    if _opens_with(buffer, line, _ORIGIN_HEADER) and not is_digit(_column(buffer, line, 11)):
        return Kind.OTHER, Kind.ORIGIN if awaits_origins else Kind.OTHER
    if _opens_with(buffer, line, _MAGNITUDE_HEADER):
        return Kind.OTHER, Kind.MAGNITUDE
    # A header has a letter where a station named STA or NET has its distance.
    if _opens_with(buffer, line, _PHASE_HEADER) and _letter(buffer, line, 9) > NINE:
        return Kind.PHASE_HEADER, Kind.PHASE
    if _opens_with(buffer, line, _DETAIL_HEADER) and _letter(buffer, line, 11) > NINE:
        return Kind.OTHER, Kind.PHASE_DETAIL
    if _opens_with(buffer, line, _REFERENCE_HEADER) or _opens_with(buffer, line, _EFFECTS_HEADER):
        return Kind.OTHER, Kind.OTHER
    # With no header, the decimal point of a distance or of a magnitude shows where its block starts.
    if _column(buffer, line, 76) == ord("_") and _column(buffer, line, 10) == DOT:
        return Kind.PHASE, Kind.PHASE
    if block != Kind.PHASE and line.end - line.start <= _MOST_MAGNITUDE_COLUMNS and _column(buffer, line, 9) == DOT:
        return Kind.MAGNITUDE, Kind.MAGNITUDE
    return block, block


@kernel
def classify(buffer: Array, starts: Array, ends: Array) -> Array:
    """The `Kind` of each line: by its shape, as headers are optional, else by the block it stands in.

    `starts` are moved past the indent, which an event takes from its origin lines.
    """
    kinds = np.empty(len(starts), np.int8)
    block: int = Kind.OUTSIDE
    indent = 0
    titled = has_phases = after_blank = False
    for row in range(len(starts)):
        line = _unindented(buffer, starts[row], ends[row], indent)
        inside = block != Kind.OUTSIDE
        kind: int = Kind.OTHER
        if line.text == line.end:
            kind = Kind.BLANK
        elif _is_comment(buffer, line):
            if inside and _opens_with(buffer, line, _KEYWORD):
                kind = Kind.COMMENT
        elif inside and _is_reading(buffer, line):
            kind = block = Kind.PHASE
            has_phases = True
        elif _opens_with(buffer, line, _DATA_TYPE):
            kind = Kind.DATA_TYPE
        elif line.end - line.text == len(_STOP) and _opens_with(buffer, line, _STOP):
            kind = Kind.STOP
        elif _opens_with(buffer, line, _EVENT) and (
            (inside and line.text == line.start) or _origin_follows(buffer, starts, ends, row)
        ):
            kind = Kind.EVENT
        elif _is_origin(buffer, line):
            indent = line.text - starts[row]
            line = _Line(line.text, line.text, line.end)
            joins_event = not has_phases and (titled or (block == Kind.ORIGIN and not after_blank))
            kind = _origin_kind(buffer, line, inside, joins_event)
        elif inside:
            kind, block = _kind_and_block(buffer, line, block, titled and not has_phases)
        elif _has_arrival_time(buffer, line):
            kind = Kind.OUTSIDE

        if kind == Kind.EVENT or kind == Kind.OPENING_ORIGIN:
            block = Kind.ORIGIN
            titled = kind == Kind.EVENT
            has_phases = False
        elif kind == Kind.DATA_TYPE or kind == Kind.STOP:
            block = Kind.OUTSIDE
        after_blank = kind == Kind.BLANK
        kinds[row] = kind
        starts[row] = line.start
    return kinds
