"""A user's depths for some events."""

import numpy as np
import pandas as pd

from ttdist.core.notes import Note, info, warning
from ttdist.core.types import Columns
from ttdist.core.wording import first_few
from ttdist.earth.constants import MAX_DEPTH_KM
from ttdist.formats.tables.corrections import read_rows


def read_depths(path: str) -> Columns:
    """`depth_ids` and `depths_km`, as the corrections hold them. A row without a depth is passed over."""
    rows = read_rows(path, "locate.depths")
    rows.require("event_id", "depth_km")
    ids = rows.text("event_id")
    rows.refuse_repeats(pd.DataFrame({"event_id": ids}))
    depths_km = np.stack([rows.numbers(name, 0, MAX_DEPTH_KM) for name in ("depth_km", "depth_error_km")], axis=1)
    given = ~np.isnan(depths_km[:, 0])
    return {"depth_ids": ids[given].astype(str), "depths_km": depths_km[given]}


def depths_note(depths: Columns, event_ids: pd.Series) -> Note:
    absent = depths["depth_ids"][~pd.Index(depths["depth_ids"], dtype=object).isin(event_ids)]
    held = f"{len(depths['depth_ids']) - len(absent):,} depths are held as given"
    if len(absent):
        return warning(f"{held}; {len(absent):,} more name no event here: {first_few(absent)}")
    return info(held)
