"""Finding the header of a table in text, and splitting its rows into cells."""

import collections
import contextlib
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

HEAD_LINES = 50
_MOST_OPENING_COMMENTS = 1000
# A quoted first cell with more cells after it is data, as in "#2",AAA.
_COMMENT = re.compile(r'(?!"(?:[^"]|"")*+"[,;\t|].*\w)[ "]*+(?:#(?!N/?A\b|NV\b)|%|//)')
_BLANK_SEPARATED = re.compile(r'"([^"]*+)"|(\S++(?: ?[(\[][^()\[\]]{1,30}[)\]])?)')
_DATE_AND_CLOCK = re.compile(r"(?<!\S)(\d{1,4}[-/.]\d{1,3}(?:[-/.]\d{1,4})?) ++(\d\d?:\d\d\S*+)")
_MAX_LINES_IN_CELL = 30
_DIGIT = re.compile(r"\d")
_COMMENT_AFTER_NUMBER = re.compile(r"(?<=\d)[ \t]++#.*")


class Header(NamedTuple):
    """A table's line of names. A blank as the delimiter stands for any run of blanks."""

    line: int
    delimiter: str
    names: tuple[str, ...]


class ShortRow(str):
    """The fault of a row that ends early, which a table with optional last columns may allow."""


class Comment(str):
    """In place of a fault, for a line that is commented out."""


def split_cells(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [quoted or bare for quoted, bare in _BLANK_SEPARATED.findall(text)]
    if '"' in text:
        with contextlib.suppress(csv.Error):
            return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return text.split(delimiter)


def _lines(text: str) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(text.replace("\0", " ").encode()), "utf-8")


def is_comment(row: str) -> bool:
    return bool(_COMMENT.match(row))


def delimiter_of(row: str) -> str:
    """What separates the cells of a row of numbers, which may have decimal commas."""
    for delimiter in ";|":
        if delimiter in row:
            return delimiter
    words = row.split()
    only_decimal_commas = len(words) > 2 and not re.search(r"(?<!\d),|,(?!\d)", row)
    return "," if "," in row and not only_decimal_commas else " "


def head_of(text: str) -> list[tuple[int, str]]:
    """The lines in which a header may stand, with their numbers. The comments that open a file do not count."""
    lines = list(itertools.islice(_lines(text[: 2**18]), _MOST_OPENING_COMMENTS + HEAD_LINES))
    opening = len(list(itertools.takewhile(is_comment, lines)))
    return list(enumerate(lines[: opening + HEAD_LINES], 1))


def find_header(text: str, fits: Callable[[tuple[str, ...]], bool], delimiters: str = ",;\t|") -> Header | None:
    """Find the line near the top whose names `fits` accepts. One that is commented out is the last resort.

    A title may hold the same words, so such a line gives way to a later one, but only if no row stands under it.
    """
    head = head_of(text)
    for commented in (False, True):
        found = None
        for line, row in head:
            header = _as_header(line, row, fits, delimiters) if is_comment(row) == commented else None
            if found and (_repeats(header, found) if header else _may_be_row(row, found)):
                break
            found = header or found
        if found:
            return found
    return None


def _repeats(header: Header, earlier: Header) -> bool:
    return header.names == earlier.names and header.delimiter == earlier.delimiter


def _may_be_row(row: str, header: Header) -> bool:
    cells = split_cells(row.rstrip("\n"), header.delimiter)
    if is_comment(row) or not any(map(str.strip, cells)):
        return False
    # Any prose falls into cells at its blanks, so there a short line is no sign of a row.
    least = len(header.names) if header.delimiter == " " else 2
    return len(cells) == len(header.names) or (len(cells) >= least and bool(_DIGIT.search(row)))


def rows_above(text: str, header: Header, first_row: Sequence[str]) -> list[int]:
    """The lines above the header that have cells, and figures, where the first row under it has them."""

    def shape(cells: Sequence[str]) -> list[tuple[bool, bool]]:
        return [(bool(cell.strip()), bool(_DIGIT.search(cell))) for cell in cells]

    above = head_of(text)[: header.line - 1] if header.line > 1 else []
    return [
        line
        for line, row in above
        if not is_comment(row) and shape(split_cells(row, header.delimiter)) == shape(first_row)
    ]


def _as_header(line: int, row: str, fits: Callable[[tuple[str, ...]], bool], delimiters: str) -> Header | None:
    row = row.lstrip("#%").removeprefix("//").rstrip("\n")
    for delimiter in delimiters:
        names = tuple(cell.strip() for cell in split_cells(row, delimiter))
        if len(names) < 2000 and fits(names):
            return Header(line, delimiter, names)
    return None


def _without_comment(row: str, header: Header) -> str:
    """A # after a row's last number starts a comment."""
    kept = _COMMENT_AFTER_NUMBER.sub("", row)
    whole = not kept.count('"') % 2 and len(split_cells(kept, header.delimiter)) >= len(header.names)
    return kept if whole else row


def _quoted_row(texts: Sequence[str], header: Header) -> tuple[list[str], int]:
    """The cells of a row that starts with an open quote, and its number of lines. A stray quote takes no other row."""
    delimiter, width = header.delimiter, len(header.names)
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=True)
    with contextlib.suppress(csv.Error):
        cells = next(reader)
        whole_rows = sum(text.count(delimiter) >= width - 1 for text in texts[: reader.line_num])
        if len(cells) == width and whole_rows < 2:
            return cells, reader.line_num
    if len(cells := split_cells(texts[0], delimiter)) != width:
        cells = [cell.strip().strip('"') for cell in texts[0].split(delimiter)]
    return cells, 1


def split_rows(text: str, header: Header, needed: int) -> Iterator[tuple[int, list[str], str]]:
    """Yield the line number, a cell for each name, and a fault (or "") of each row under the header.

    Only the first `needed` cells are of use.
    """
    delimiter, width, line = header.delimiter, len(header.names), header.line
    lines = itertools.islice(_lines(text), header.line, None)
    ahead: collections.deque[str] = collections.deque()
    while row := ahead.popleft() if ahead else next(lines, ""):
        line, taken = line + 1, 1
        if not row.strip(f' "\t\n\x1a{delimiter}') or not row.strip(f"-=+ \t\n{delimiter}"):
            continue
        if is_comment(row):
            yield line, [], Comment("it is commented out")
            continue
        if "#" in row:
            row = _without_comment(row, header)
        if delimiter != " " and row.count('"') % 2:
            ahead.extend(itertools.islice(lines, _MAX_LINES_IN_CELL - len(ahead)))
            cells, taken = _quoted_row([row, *ahead], header)
            for _ in range(taken - 1):
                ahead.popleft()
        else:
            cells = split_cells(row, delimiter)
        if delimiter == " " and len(cells) > width:
            cells = split_cells(_DATE_AND_CLOCK.sub(r'"\1 \2"', row), delimiter)
            # A last column that is not read may be a description, with blanks.
            cells = cells[: width if needed < width else None]
        cells, fault = [cell.strip() for cell in cells], ""
        if any(cells[width:]):
            fault = f"more fields ({len(cells)}) than the header's {width}; quote any cell that holds {delimiter!r}"
        elif delimiter == " " and len(cells) < min(width, needed + 1):
            fault = f"fewer fields ({len(cells)}) than the header's {width}; write NA for an empty cell"
        elif len(cells) < needed:
            fault = ShortRow(f"fewer fields ({len(cells)}) than the header's {width}")
        # Files that were joined repeat their header.
        if cells[0].lstrip("\ufeff") != header.names[0] or tuple(cells[1:]) != header.names[1:]:
            yield line, cells if len(cells) == width else (cells + [""] * width)[:width], fault
        line += taken - 1
