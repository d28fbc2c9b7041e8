"""Reader of a table of station thresholds."""

import re

import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.types import Array
from ttdist.formats.dates import common_order, epoch
from ttdist.formats.tables import cells as read
from ttdist.formats.tables.column_names import STATIONS
from ttdist.formats.tables.headers import Meaning, Vocabulary
from ttdist.formats.tables.reader import Page, Table, read_table
from ttdist.formats.tables.sheets import Sheet
from ttdist.tables.schema import RESULTS

THRESHOLDS = Vocabulary(
    {
        **{name: STATIONS.meanings[name] for name in ("station", "network")},
        "first_month": Meaning("first_month start_month start from"),
        "last_month": Meaning("last_month end_month end to"),
        "threshold": Meaning("threshold"),
        "threshold_sd": Meaning("threshold_sd threshold_spread sd"),
    },
    ("station", "first_month", "last_month", "threshold", "threshold_sd"),
    own=RESULTS["amplitude_thresholds"].names,
    strict=True,
)
# In log10 of nm/s, this is a centimetre a second.
_HIGHEST = 7


def _month(cell: str, day_first: bool | None) -> str:
    """yyyy-mm of a month or of a date in it, as spreadsheets make of a month; empty if it is neither."""
    if found := re.fullmatch(r"(\d{4})[-/](0?[1-9]|1[0-2])([-/]\d\d?)?", cell):
        return f"{found[1]}-{int(found[2]):02d}"
    try:
        return "" if re.fullmatch(r"\d*[.,]?\d*", cell) else str(epoch(cell, day_first))[:7].replace("NaT", "")
    except ValueError:
        return ""


def _months(sheet: Sheet) -> dict[str, Array]:
    given = {name: read.text(sheet.columns, name) for name in ("first_month", "last_month")}
    day_first = common_order({*given["first_month"], *given["last_month"]})
    months = {name: read.mapped(cells, lambda cell: _month(cell, day_first)) for name, cells in given.items()}
    for name, cells in months.items():
        sheet.refuse(cells == "", f"write {name} as yyyy-mm", given[name])
    sheet.refuse(months["last_month"] < months["first_month"], "last_month is before first_month")
    return months


def _of_page(page: Page) -> pd.DataFrame:
    sheet = page.sheet(THRESHOLDS)
    table = pd.DataFrame({"station": sheet.stations()["station"], **_months(sheet)})
    if table.empty:
        raise InputError(f"{page.name}: the table has no rows")
    table["threshold"] = sheet.numbers("threshold", given=True)
    sheet.refuse(table["threshold"] > _HIGHEST, "the threshold is too high for log10(A/T)", table["threshold"])
    table["threshold_sd"] = sheet.numbers("threshold_sd", 0, given=True)
    # Thresholds go by the code alone, so two networks' stations of one code cannot differ.
    sheet.refuse_repeats(table.drop_duplicates()[["station", "first_month", "last_month"]])
    return table


def read_thresholds(path: str) -> Table:
    """Rows of station, first_month, last_month (yyyy-mm), and the threshold's mean and spread in log10(A/T)."""
    return read_table(path, "amplitudes.thresholds", _of_page, ["station", "first_month"])
