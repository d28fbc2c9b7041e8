"""Telling the kinds of line in an ISF bulletin apart."""

import numpy as np

from ttdist.core.types import Array
from ttdist.formats.read.fixed import COLON, DOT, char, first_filled, is_digit
from ttdist.jit.decorators import inline, kernel

OTHER, EVENT, ORIGIN, MAGNITUDE, PHASE, COMMENT, STOP, DATA_TYPE, PHASE_HEADER, BLANK, OUTSIDE = range(11)
# An origin that opens an event with no Event line, and a line of a phase-information block.
OPENING_ORIGIN, PHASE_DETAIL = 11, 12
_WORDS = np.array(
    [b"EVENT ", b"STOP", b"DATA_TYPE", b"DATE ", b"MAGNITUDE ", b"STA ", b"YEAR VOL", b"EFFECTS ", b"NET   ", b"(#"],
    "S12",
).view(np.uint8).reshape(-1, 12)  # fmt: skip
_W_EVENT, _W_STOP, _W_DATA_TYPE, _W_DATE, _W_MAGNITUDE, _W_STA, _W_YEAR, _W_EFFECTS, _W_NET, _W_KEYWORD = range(10)


@inline
def _opens_with(buffer: Array, start: int, end: int, word: int) -> bool:
    for k in range(_WORDS.shape[1]):
        if _WORDS[word, k] == 0:
            break
        byte = char(buffer, start, end, k + 1)
        if (byte - 32 if ord("a") <= byte <= ord("z") else byte) != _WORDS[word, k]:
            return False
    return True


@inline
def _is_origin(buffer: Array, start: int, end: int) -> bool:
    slashes = char(buffer, start, end, 5) == ord("/") and char(buffer, start, end, 8) == ord("/")
    return slashes and is_digit(buffer[start]) and char(buffer, start, end, 14) == COLON


@inline
def _is_timed(buffer: Array, start: int, end: int) -> bool:
    return char(buffer, start, end, 31) == COLON and char(buffer, start, end, 34) == COLON


@inline
def _has_no_defining_flags(buffer: Array, start: int, end: int) -> bool:
    return char(buffer, start, end, 75) == ord("_") and char(buffer, start, end, 76) == ord("_")


@kernel
def _origin_follows(buffer: Array, starts: Array, ends: Array, line: int) -> bool:
    for k in range(line + 1, len(starts)):
        if ends[k] > starts[k]:
            text = first_filled(buffer, starts[k], ends[k])
            return _opens_with(buffer, text, ends[k], _W_DATE) or _is_origin(buffer, text, ends[k])
    return False


@kernel
def classify(buffer: Array, starts: Array, ends: Array) -> Array:
    """The kind of each line: by its shape, as headers are optional, else by the block it stands in.

    `starts` are moved past the indent, which an event takes from its origin lines.
    """
    kinds = np.full(len(starts), OTHER, np.int8)
    block, indent, titled, has_phases, previous = OUTSIDE, 0, False, False, OTHER
    for line in range(len(starts)):
        end = ends[line]
        text = first_filled(buffer, starts[line], end)
        start = min(starts[line] + indent, text)
        inside, bracket = block != OUTSIDE, text < end and buffer[text] == ord("(")
        if text > start and not bracket and not _is_timed(buffer, start, end) and _is_timed(buffer, text, end):
            start = text
        reading = _is_timed(buffer, start, end) or _has_no_defining_flags(buffer, start, end)
        if text == end:
            kinds[line] = BLANK
        elif bracket and not (text == start and reading):
            kinds[line] = COMMENT if inside and _opens_with(buffer, text, end, _W_KEYWORD) else OTHER
        elif inside and reading:
            kinds[line] = block = PHASE
            has_phases = True
        elif _opens_with(buffer, text, end, _W_DATA_TYPE):
            kinds[line], block = DATA_TYPE, OUTSIDE
        elif end - text == 4 and _opens_with(buffer, text, end, _W_STOP):
            kinds[line], block = STOP, OUTSIDE
        elif _opens_with(buffer, text, end, _W_EVENT) and (
            (inside and text == start) or _origin_follows(buffer, starts, ends, line)
        ):
            kinds[line], block, titled, has_phases = EVENT, ORIGIN, True, False
        elif _is_origin(buffer, text, end):
            indent, start = text - starts[line], text
            if inside and not has_phases and (titled or (block == ORIGIN and previous != BLANK)):
                kinds[line] = ORIGIN
            elif inside or char(buffer, start, end, 40) == DOT or end - start > 118:
                kinds[line], block, titled, has_phases = OPENING_ORIGIN, ORIGIN, False, False
            else:
                kinds[line] = OUTSIDE
        elif not inside:
            kinds[line] = OUTSIDE if _is_timed(buffer, start, end) else OTHER
        elif _opens_with(buffer, text, end, _W_DATE) and not is_digit(char(buffer, start, end, 11)):
            block = ORIGIN if titled and not has_phases else OTHER
        elif _opens_with(buffer, text, end, _W_MAGNITUDE):
            block = MAGNITUDE
        elif _opens_with(buffer, text, end, _W_STA) and char(buffer, text, end, 9) > ord("9"):
            kinds[line], block = PHASE_HEADER, PHASE
        elif _opens_with(buffer, text, end, _W_YEAR) or _opens_with(buffer, text, end, _W_EFFECTS):
            block = OTHER
        elif _opens_with(buffer, text, end, _W_NET) and char(buffer, text, end, 11) > ord("9"):
            block = PHASE_DETAIL
        elif char(buffer, start, end, 76) == ord("_") and char(buffer, start, end, 10) == DOT:
            kinds[line] = block = PHASE
        elif block != PHASE and end - start <= 41 and char(buffer, start, end, 9) == DOT:
            kinds[line] = block = MAGNITUDE
        else:
            kinds[line] = block
        starts[line], previous = start, kinds[line]
    return kinds
