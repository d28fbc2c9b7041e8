"""The sheets of an Excel workbook as text, with a line for each row and tabs between the cells."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from typing import Any, NamedTuple

from ttdist.core.errors import InputError
from ttdist.core.wording import printable

_MAX_UNPACKED_BYTES = 2**28
_MAX_CELLS = 2**25
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")


class Workbook(NamedTuple):
    """By title, the text of each visible sheet that holds anything; and the titles of the hidden sheets."""

    texts: dict[str, str]
    hidden: list[str]


def is_workbook(head: bytes) -> bool:
    """Any other zip file has been unpacked before its content is looked at."""
    return head.startswith(b"PK\x03\x04")


def read_workbook(data: bytes, file: str) -> Workbook:
    try:
        with warnings.catch_warnings():
            # openpyxl warns of every style and extension that it does not know.
            warnings.simplefilter("ignore")
            return _workbook(data, file)
    except InputError:
        raise
    except Exception:
        # Damage can show as nearly any error of the zip, XML or openpyxl's own layers.
        raise InputError(f"{file}: the workbook is damaged or cut short") from None


def _workbook(data: bytes, file: str) -> Workbook:
    has_formulas = _check_archive(data, file)
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{file}: to read a workbook, install ttdist[xlsx], or save the table as CSV") from None
    results = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    typed = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if has_formulas else None
    book = Workbook({}, [])
    for sheet in results.worksheets:
        if sheet.sheet_state != "visible":
            book.hidden.append(printable(sheet.title))
            continue
        rows = _cells(sheet, file)
        if typed:
            _refuse_formulas_without_values(rows, _cells(typed[sheet.title], file), file)
        text = _text([[_value(cell) for cell in row] for row in rows])
        if text.strip():
            book.texts[printable(sheet.title)] = text
    return book


def _check_archive(data: bytes, file: str) -> bool:
    """Refuse what is no workbook, or unsafe to parse, and say whether it has formulas."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{file}: this is an office document or a nested archive; save the table as .xlsx or CSV")
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise InputError(f"{file}: the workbook unpacks to over {_MAX_UNPACKED_BYTES >> 20} MB; save it as CSV")
        parts = [archive.read(name) for name in archive.namelist() if name.endswith((".xml", ".rels"))]
    if any(b"<!DOCTYPE" in part.replace(b"\0", b"") for part in parts):
        raise InputError(f"{file}: a workbook with a DOCTYPE is not read")
    return any(map(_FORMULA.search, parts))


def _cells(sheet: Any, file: str) -> list[Any]:
    # Some programs state a wrong size, and rows beyond it would be lost.
    sheet.reset_dimensions()
    rows = []
    width = 1
    for row in sheet.iter_rows():
        rows.append(row)
        width = max(width, len(row))
        if width * len(rows) > _MAX_CELLS:
            raise InputError(f"{file}: a sheet spans over {_MAX_CELLS:,} cells; save it as CSV")
    return rows


def _refuse_formulas_without_values(results: list[Any], typed: list[Any], file: str) -> None:
    for result_row, typed_row in zip(results, typed, strict=True):
        for result, cell in zip(result_row, typed_row, strict=True):
            if cell.data_type == "f" and result.value is None and result.data_type == "n":
                raise InputError(
                    f"{file}: the formula in cell {cell.coordinate} has no value; open the workbook and save it again"
                )


def _value(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value if "h" in cell.number_format.lower() else value.date()
    return value


def _is_clock(value: Any) -> bool:
    return isinstance(value, datetime.datetime | datetime.time)


def _spelled(value: Any, decimals: int) -> str:
    if value is None:
        return ""
    if _is_clock(value):
        return value.isoformat(timespec="microseconds")[: decimals - 6 or None].rstrip(".")
    if isinstance(value, float):
        # In text, the point in 1.650 might mark thousands.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value).removesuffix(".0"))
    return re.sub(r"\s+", " ", str(value))


def _text(rows: list[list[Any]]) -> str:
    width = max((at + 1 for row in rows for at, value in enumerate(row) if value is not None), default=0)
    rows = [(row + [None] * width)[:width] for row in rows]
    # The times of a column have as many decimals as its finest one needs.
    decimals = [
        max((len(f"{value.microsecond:06d}".rstrip("0")) for value in column if _is_clock(value)), default=0)
        for column in zip(*rows, strict=True)
    ]
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in rows:
        cells = list(map(_spelled, row, decimals))
        writer.writerow(cells if any(cells) else [])
    return text.getvalue()
