"""Decoding text and numbers, as people and spreadsheets save them."""

import codecs
import itertools
import math
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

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
MAX_NESTING = 32
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){100}""")
_TO_LINE_END = re.compile(r"\S[^\n]*")
_BINARY_STARTS = (b"\xd0\xcf\x11\xe0", b"%PDF-", b"\x89", b"SQLite format", b"ARROW1", b"CDF\x01", b"\x93NUMPY")
_CONTROL_BYTE = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")


def is_binary(head: bytes) -> bool:
    """Whether a file's first bytes show that it is not text. Zero bytes do not, as a crash leaves them in text."""
    return head.startswith(_BINARY_STARTS) or len(_CONTROL_BYTE.findall(head)) > max(2, len(head) // 100)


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
