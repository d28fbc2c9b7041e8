"""Fixed-width text after editors, mail and downloads: tabs, no-break spaces, and an end that is missing."""

import re

import numpy as np

from ttdist.core.errors import InputError
from ttdist.core.types import Array
from ttdist.formats.read.bulletin import CUT_SHORT, Context, Draft
from ttdist.formats.read.fixed import Lines

_ONE_COLUMN = {"\ufeff": b"", "\xa0": b" ", "\u2007": b" ", "\u202f": b" ", "\N{MINUS SIGN}": b"-"}
# After another high byte, this one belongs to a letter of UTF-8.
_CODE_PAGE_SPACES = re.compile(rb"\xa0(?<![\x80-\xff]\xa0)\xa0*")
_TAB_IN_DATA = re.compile(rb"^(?=[^\n(#]*\d\d[: ][ \d]\d[: ][ \d]\d)[^\n\t]*\t[^\S\n]*\S", re.M)
_TAB_WIDTHS = (8, 4, 2)
_SAMPLE_BYTES = 2**16


def plain_spaces(data: bytes) -> bytes:
    """No-break spaces as blanks, and no byte-order marks."""
    if data.isascii():
        return data
    for character, plain in _ONE_COLUMN.items():
        data = data.replace(character.encode(), plain)
    return _CODE_PAGE_SPACES.sub(lambda run: b" " * len(run[0]), data) if b"\xa0" in data else data


def in_columns(data: bytes, context: Context, aligned: re.Pattern[bytes]) -> bytes:
    """The text with blanks only. Tab stops are put where they make the most lines match `aligned`."""
    data = plain_spaces(data)
    if (tab := data.find(b"\t")) < 0:
        return data
    start = data.rfind(b"\n", 0, tab) + 1
    sample = data[start : start + _SAMPLE_BYTES]
    scores = [len(aligned.findall(sample.expandtabs(width))) for width in _TAB_WIDTHS]
    if not max(scores) and (found := _TAB_IN_DATA.search(sample)):
        line = context.first_line + data.count(b"\n", 0, start + found.start())
        raise InputError(
            f"{context.file}, line {line}: tabs have replaced the blanks that put each field in its columns; "
            "use the file as it was before a spreadsheet or an editor saved it"
        )
    return data.expandtabs(_TAB_WIDTHS[int(np.argmax(scores))])


def is_broken_off(lines: Lines, row: int, alike: Array, full_width: int) -> bool:
    """Whether the last line before a missing end mark is incomplete. `alike` marks the lines of its kind."""
    widths = (lines.ends - lines.starts)[:row][alike[:row]]
    rest = lines.buffer[lines.ends[row] : lines.ends[row] + full_width].tobytes()
    width = lines.ends[row] - lines.starts[row]
    if b"\n" in rest or b"\r" in rest:
        # An editor may have added the line end, which shows only where all other lines have one width.
        return bool(len(widths) > 1 and width < widths.min() == widths.max() and width + len(rest) < widths.min())
    return bool(width + len(rest) < (widths.max() if len(widths) else full_width))


def reject_broken_off(draft: Draft, line: int, text: str) -> None:
    draft.reject([line], f"{CUT_SHORT}: this line is broken off, and is not stored", [text])


def remark_on_missing_end(draft: Draft, line: int) -> None:
    draft.remark(
        f"no STOP follows line {line}, so the file may be cut short; "
        "the last event is stored, but some of its readings and later events may be missing"
    )
