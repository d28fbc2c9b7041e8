"""Decoding and splitting of small text tables, as people and spreadsheets save them."""

import codecs
import collections
import contextlib
import csv
import io
import itertools
import math
import re
import tomllib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ttdist.core.errors import InputError

# Ways of leaving a number out. In a text column they are text: there are stations called NA and NAN.
BLANKS = (
    "",
    "na",
    "nan",
    "n/a",
    "null",
    "none",
    "nat",
    "<na>",
    "n.a.",
    "#n/a",
    "#na",
    "#nv",
    "-",
    "--",
    "---",
    "\N{EN DASH}",
    "\N{EM DASH}",
    "?",
    ".",
    "\\n",
    "unknown",
)
HEAD_LINES = 50
_COMMENT = re.compile(r'[ "]*+(?:#(?!N/?A\b|NV\b)|%|//)')
_BLANK_SEPARATED = re.compile(r'"([^"]*+)"|(\S++(?: ?[(\[][^()\[\]]{1,30}[)\]])?)')
_DATE_AND_CLOCK = re.compile(r"(?<!\S)(\d{1,4}[-/.]\d{1,3}(?:[-/.]\d{1,4})?) ++(\d\d?:\d\d\S*+)")
_MAX_LINES_IN_CELL = 30
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
MAX_NESTING = 32
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){100}""")
_TO_LINE_END = re.compile(r"\S[^\n]*")


def wide_encoding(head: bytes) -> str | None:
    """Name the UTF-16 or UTF-32 encoding that a file's first bytes show, if any."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[0:200:2], head[1:200:2]
    if len(odd) >= 4 and not odd.strip(b"\0") and 0 not in even:
        return "utf-16-le"
    if len(odd) >= 4 and not even.strip(b"\0") and 0 not in odd:
        return "utf-16-be"
    return None


def _from_code_page(raw: bytes) -> str:
    """Windows' Cyrillic code page if whole words lie outside ASCII, else its Western one."""
    words = re.findall(rb"[\xc0-\xff]+", raw[: 2**20])
    cyrillic = 2 * sum(len(word) for word in words if len(word) > 2) > sum(map(len, words))
    try:
        return raw.decode("cp1251" if cyrillic else "cp1252")
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def decode(raw: bytes) -> str:
    """Decode by byte-order mark, else as UTF-8, else by a Windows code page."""
    try:
        return raw.decode(wide_encoding(raw[:200]) or "utf-8-sig")
    except UnicodeDecodeError:
        return _from_code_page(raw.removeprefix(codecs.BOM_UTF8))


def decode_cell(raw: bytes) -> str:
    """Decode part of a file that is not UTF-16."""
    try:
        return raw.decode().replace("\0", " ")
    except UnicodeDecodeError:
        return _from_code_page(raw).replace("\0", " ")


def read_text(path: str | Path) -> str:
    try:
        return decode(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML; any fault is a ValueError."""
    too_deep = ValueError(f"lists or tables are nested too deeply (over {MAX_NESTING} levels)")
    # The parser's time and memory grow with the square of a dotted key's length.
    if _LONG_KEY.search(text):
        raise too_deep
    try:
        values = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    level: list[Any] = [values]
    for _ in range(MAX_NESTING):
        nests = [item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list)]
        level = list(itertools.chain(*nests))
    if level:
        raise too_deep
    return values


def filled_lines(text: str, first_line: int = 1) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank, with its number. Blank lines take no memory."""
    line, at = first_line, 0
    for found in _TO_LINE_END.finditer(text):
        line += text.count("\n", at, found.start())
        start, at = text.rfind("\n", at, found.start()) + 1, found.end()
        yield line, text[start:at]


def plain_name(header: str) -> str:
    """Reduce a column's name to lower-case letters and digits."""
    return re.sub(r"[^a-z0-9]", "", header.lower())


def number(text: str) -> float:
    """Read a finite number with a decimal point or comma."""
    cleaned = text.strip().replace(",", ".").replace("\N{MINUS SIGN}", "-")
    try:
        value = float(cleaned)
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in cleaned:
        raise ValueError(f"{text.strip()[:40]!r} is not a number")
    return value


class Header(NamedTuple):
    """A table's line of names. A blank as the delimiter stands for any run of blanks."""

    line: int
    delimiter: str
    names: tuple[str, ...]


class ShortRow(str):
    """The fault of a row that ends early, which a table with optional last columns may allow."""


class Comment(str):
    """In place of a fault, for a line that is commented out."""


def _cells(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [quoted or bare for quoted, bare in _BLANK_SEPARATED.findall(text)]
    if '"' in text:
        with contextlib.suppress(csv.Error):
            return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return text.split(delimiter)


def _lines(text: str) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(text.replace("\0", " ").encode()), "utf-8")


def find_header(text: str, fits: Callable[[tuple[str, ...]], bool], delimiters: str = ",;\t|") -> Header | None:
    """Find the line near the top whose names `fits` accepts. One that is commented out is the last resort."""
    head = list(enumerate(itertools.islice(_lines(text[: 2**18]), HEAD_LINES), 1))
    for line, row in sorted(head, key=lambda numbered: bool(_COMMENT.match(numbered[1]))):
        for delimiter in delimiters:
            names = tuple(cell.strip() for cell in _cells(row.lstrip("#%").rstrip("\n"), delimiter))
            if len(names) < 2000 and fits(names):
                return Header(line, delimiter, names)
    return None


def _quoted_row(texts: Sequence[str], header: Header) -> tuple[list[str], int]:
    """The cells of a row that starts with an open quote, and its number of lines. A stray quote takes no other row."""
    delimiter, width = header.delimiter, len(header.names)
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=True)
    with contextlib.suppress(csv.Error):
        cells = next(reader)
        whole_rows = sum(text.count(delimiter) >= width - 1 for text in texts[: reader.line_num])
        if len(cells) == width and whole_rows < 2:
            return cells, reader.line_num
    if len(cells := _cells(texts[0], delimiter)) != width:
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
        if _COMMENT.match(row):
            yield line, [], Comment("it is commented out")
            continue
        if delimiter != " " and row.count('"') % 2:
            ahead.extend(itertools.islice(lines, _MAX_LINES_IN_CELL - len(ahead)))
            cells, taken = _quoted_row([row, *ahead], header)
            for _ in range(taken - 1):
                ahead.popleft()
        else:
            cells = _cells(row, delimiter)
        if delimiter == " " and len(cells) > width:
            cells = _cells(_DATE_AND_CLOCK.sub(r'"\1 \2"', row), delimiter)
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


def csv_rows(
    text: str, source: str, required: Sequence[str], optional: Sequence[str] = ()
) -> Iterator[tuple[int, dict[str, str], str]]:
    """Yield the line number, the named cells and a fault (or "") of each row that is not empty."""
    header = find_header(text, lambda names: set(map(plain_name, required)) <= set(map(plain_name, names)))
    if header is None:
        raise InputError(f"{source}: no header line with the columns {', '.join(required)}")
    names = [plain_name(name) for name in header.names]
    positions = {name: names.index(plain_name(name)) for name in (*required, *optional) if plain_name(name) in names}
    for line, cells, fault in split_rows(text, header, max(positions.values()) + 1):
        if not isinstance(fault, Comment):
            row = {name: cells[at] for name, at in positions.items()}
            grouped = [cell for cell in row.values() if header.delimiter == "," and _THOUSANDS.fullmatch(cell)]
            doubt = grouped and f"the comma in {grouped[0]} may mark decimals or thousands; write a point, or no mark"
            yield line, row, doubt or fault


def read_table(
    path: str | Path, text_columns: Sequence[str], number_columns: Sequence[str], optional: Sequence[str] = ()
) -> list[dict]:
    """Read a small CSV whole; each row also gets its `line`. Any faulty row is an error."""
    names = [*text_columns, *number_columns]
    rows = []
    for line, cells, fault in csv_rows(read_text(path), str(path), names, optional):
        row: dict = {"line": line, **cells}
        try:
            if fault and not isinstance(fault, ShortRow):
                raise ValueError(fault)
            row.update({name: number(cells[name]) for name in number_columns})
            row.update(
                {name: math.nan if cells.get(name, "").lower() in BLANKS else number(cells[name]) for name in optional}
            )
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        rows.append(row)
    if not rows:
        raise InputError(f"{path}: the table has no rows")
    return rows
