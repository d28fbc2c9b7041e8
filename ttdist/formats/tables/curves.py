"""Reader of the travel-time curves that are inverted for a model."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from ttdist.core.errors import InputError
from ttdist.formats.tables import cells as read
from ttdist.formats.tables.column_names import PICKS
from ttdist.formats.tables.headers import Meaning, Vocabulary
from ttdist.formats.tables.reader import Page, Table, read_table
from ttdist.tables.schema import RESULTS

_SECONDS = PICKS.meanings["residual_s"].units
CURVES = Vocabulary(
    {
        "phase": Meaning("phase phase_name"),
        "distance_deg": PICKS.meanings["distance_deg"],
        "observed_s": Meaning("observed observed_time travel_time time", _SECONDS),
        "error_s": Meaning("error time_error uncertainty sigma", _SECONDS),
        "event_class": Meaning("event_class"),
        "depth_km": PICKS.meanings["depth_km"],
    },
    ("phase", "distance_deg", "observed_s"),
    own=(*RESULTS["summary_curves"].names, *RESULTS["fit"].names, "sp6_s"),
    strict=True,
)


def _of_page(page: Page, is_known: Callable[[str], object]) -> pd.DataFrame:
    sheet = page.sheet(CURVES)
    phases = read.mapped(read.text(sheet.columns, "phase"), lambda cell: cell.upper() if len(cell) == 1 else cell)
    if not len(phases):
        raise InputError(f"{page.name}: the table has no rows")
    for phase in dict.fromkeys(phases):
        if not is_known(phase):
            sheet.refuse(phases == phase, f"unknown phase {phase[:40]!r}")
    sheet.refuse(abs(sheet.numbers("depth_km")) > 0, "the times must be for a source at the surface")
    table = pd.DataFrame({"phase": phases, "distance_deg": sheet.numbers("distance_deg", 0, 180, given=True)})
    table["observed_s"] = sheet.numbers("observed_s", given=True)
    table["error_s"] = sheet.numbers("error_s", 0)
    # As with results, the classes of events repeat the readings of the curve for all.
    classes = read.label(sheet.columns, "event_class")
    if "all" in classes and (classes != "all").any():
        page.remark("only the rows of the event_class all are used")
        return table[classes == "all"]
    return table


def read_curves(path: str, is_known: Callable[[str], object]) -> Table:
    """Rows of phase, distance_deg, observed_s and error_s. `is_known` says whether a phase can be inverted."""
    return read_table(path, "the curves", partial(_of_page, is_known=is_known))
