"""Reader of a table of station thresholds."""

import re

import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.text import read_table


def read_thresholds(path: str) -> pd.DataFrame:
    """Rows of station, first_month, last_month (yyyy-mm), and the threshold's mean and spread in log10(A/T)."""
    rows = read_table(path, ["station", "first_month", "last_month"], ["threshold", "threshold_sd"])
    for row in rows:
        for column in ("first_month", "last_month"):
            found = re.fullmatch(r"(\d{4})[-/](0?[1-9]|1[0-2])([-/]\d\d?)?", row[column])
            if not found:
                raise InputError(f"{path}, line {row['line']}: write {column} as yyyy-mm, not {row[column]!r}")
            row[column] = f"{found[1]}-{int(found[2]):02d}"
        if row["threshold_sd"] < 0:
            raise InputError(f"{path}, line {row['line']}: threshold_sd is negative")
    return pd.DataFrame(rows).drop(columns="line")
