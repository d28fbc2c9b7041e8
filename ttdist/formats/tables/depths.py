"""A user's depths for some events."""

import pandas as pd

from ttdist.core.notes import Note, info, warning
from ttdist.core.types import Columns
from ttdist.core.wording import first_few
from ttdist.earth.constants import MAX_DEPTH_KM
from ttdist.formats.tables import cells as read
from ttdist.formats.tables.headers import Vocabulary
from ttdist.formats.tables.reader import Page, read_table
from ttdist.formats.tables.references import ORIGINS

DEPTHS = Vocabulary(
    {name: ORIGINS.meanings[name] for name in ("event_id", "depth_km", "depth_error_km")},
    ("event_id", "depth_km"),
    own=ORIGINS.own,
    strict=True,
)


def _of_page(page: Page) -> pd.DataFrame:
    sheet = page.sheet(DEPTHS)
    table = pd.DataFrame({"event_id": read.event_ids(sheet.columns)})
    sheet.refuse(table["event_id"] == "", "the event_id is missing")
    sheet.refuse_repeats(table)
    return table.assign(**{name: sheet.numbers(name, 0, MAX_DEPTH_KM) for name in ("depth_km", "depth_error_km")})


def read_depths(path: str) -> tuple[Columns, list[Note]]:
    """`event_ids`, `depths_km` and `errors_km`, and notes on their reading. A row without a depth is passed over."""
    table, notes = read_table(path, "locate.depths", _of_page, ["event_id"])
    table = table.dropna(subset="depth_km")
    depths = {
        "event_ids": table["event_id"].to_numpy(object).astype(str),
        "depths_km": table["depth_km"].to_numpy(),
        "errors_km": table["depth_error_km"].to_numpy(),
    }
    return depths, notes


def depths_note(depths: Columns, event_ids: pd.Series) -> Note:
    absent = depths["event_ids"][~pd.Index(depths["event_ids"], dtype=object).isin(event_ids)]
    held = f"{len(depths['event_ids']) - len(absent):,} depths are held as given"
    if len(absent):
        return warning(f"{held}; {len(absent):,} more name no event here: {first_few(absent)}")
    return info(held) if len(depths["event_ids"]) else warning("the table of depths gives no depth")
