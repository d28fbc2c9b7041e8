"""A user's depths for some events."""

import numpy as np
import pandas as pd

from ttdist.core.notes import Note, info, warning
from ttdist.core.types import Columns
from ttdist.core.wording import first_few
from ttdist.earth.constants import MAX_DEPTH_KM
from ttdist.formats.tables.corrections import read_rows


def read_depths(path: str) -> Columns:
    """`event_ids`, `depths_km` and `errors_km`. A row without a depth is passed over."""
    rows = read_rows(path, "locate.depths")
    rows.require("event_id", "depth_km")
    ids = rows.text("event_id")
    rows.refuse_repeats(pd.DataFrame({"event_id": ids}))
    depths_km = rows.numbers("depth_km", 0, MAX_DEPTH_KM)
    errors_km = rows.numbers("depth_error_km", 0, MAX_DEPTH_KM)
    given = ~np.isnan(depths_km)
    return {"event_ids": ids[given].astype(str), "depths_km": depths_km[given], "errors_km": errors_km[given]}


def depths_note(depths: Columns, event_ids: pd.Series) -> Note:
    absent = depths["event_ids"][~pd.Index(depths["event_ids"], dtype=object).isin(event_ids)]
    held = f"{len(depths['event_ids']) - len(absent):,} depths are held as given"
    if len(absent):
        return warning(f"{held}; {len(absent):,} more name no event here: {first_few(absent)}")
    return info(held)
