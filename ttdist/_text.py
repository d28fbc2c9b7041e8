"""Decoding and splitting of small text tables, as people and spreadsheets save them."""

import codecs
import csv
import io
import itertools
import math
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ttdist.errors import InputError

# Ways of leaving a number out. In a text column they are text: there are stations called NA and NAN.
BLANKS = ("", "na", "nan", "n/a", "null", "none", "nat")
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


def decode(raw: bytes) -> str:
    """Decode by byte-order mark, else as UTF-8, else as Latin-1."""
    try:
        return raw.decode(wide_encoding(raw[:200]) or "utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def decode_cell(raw: bytes) -> str:
    """Decode part of a file that is not UTF-16."""
    try:
        return raw.decode().replace("\0", " ")
    except UnicodeDecodeError:
        return raw.decode("latin-1").replace("\0", " ")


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


def find_header(
    lines: Sequence[str], synonyms: Mapping[str, Sequence[str]], required: Sequence[str]
) -> tuple[int, str, dict[str, int], int] | None:
    """Find the first of `lines` that names the required columns.

    Returns its index, its delimiter, the position of each known column, and the number of columns.
    """
    for index, line in enumerate(lines):
        for delimiter in ",;\t|":
            try:
                cells = [
                    plain_name(cell)
                    for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                ]
            except csv.Error:
                continue
            found = match_columns(cells, synonyms)
            if all(name in found for name in required):
                return index, delimiter, found, len(cells)
    return None


def match_columns(cells: Sequence[str], synonyms: Mapping[str, Sequence[str]]) -> dict[str, int]:
    """Give the position among plain names of each known column; earlier synonyms win."""
    found = {}
    for name, others in synonyms.items():
        hits = [cells.index(plain) for plain in map(plain_name, (name, *others)) if plain in cells]
        if hits:
            found[name] = hits[0]
    return found


class ShortRow(str):
    """The fault of a row that ends early, which a table with optional last columns may allow."""


def csv_rows(
    text: str, source: str, synonyms: Mapping[str, Sequence[str]], required: Sequence[str]
) -> Iterator[tuple[int, dict[str, str], str]]:
    """Yield the line number, the known cells and a fault (or "") of each row that is not empty."""
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")
    head = list(itertools.islice(lines, 50))
    header = find_header(head, synonyms, required)
    if header is None:
        raise InputError(f"{source}: no header line with the columns {', '.join(required)}")
    index, delimiter, positions, width = header
    reader = csv.reader(itertools.chain(head[index + 1 :], lines), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in filter(None, reader):
            if not "".join(cells).strip() or (cells[0].startswith("#") and len(cells) < width):
                continue
            row = {name: cells[at].strip() if at < len(cells) else "" for name, at in positions.items()}
            fault = ""
            if "".join(cells[width:]).strip():
                fault = f"more fields ({len(cells)}) than the header's {width}"
            elif len(cells) <= max(positions.values()):
                fault = ShortRow(f"fewer fields ({len(cells)}) than the header's {width}")
            elif delimiter == "," and (grouped := [cell for cell in row.values() if _THOUSANDS.fullmatch(cell)]):
                fault = f"the comma in {grouped[0]} may mark decimals or thousands; write a point, or no mark"
            yield index + 1 + reader.line_num, row, fault
    except csv.Error as error:
        raise InputError(f"{source}, line {index + 1 + reader.line_num}: {error}") from None


def read_table(
    path: str | Path, text_columns: Sequence[str], number_columns: Sequence[str], optional: Sequence[str] = ()
) -> list[dict]:
    """Read a small CSV whole; each row also gets its `line`. Any faulty row is an error."""
    names = [*text_columns, *number_columns]
    rows = []
    for line, cells, fault in csv_rows(read_text(path), str(path), dict.fromkeys([*names, *optional], ()), names):
        row: dict = {"line": line, **cells}
        try:
            if fault and not isinstance(fault, ShortRow):
                raise ValueError(fault)
            row.update({name: number(cells[name]) for name in number_columns})
            row.update({name: number(cells[name]) if cells.get(name) else math.nan for name in optional})
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        rows.append(row)
    if not rows:
        raise InputError(f"{path}: the table has no rows")
    return rows
