"""Making one event of several: the parts of one that came in several files, or one earthquake under two ids."""

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.formats.read.bulletin import Bulletin, event_magnitudes
from ttdist.tables.frames import microseconds

_ORIGIN = ("time", "latitude", "longitude", "depth_km", "depth_held", "epicentre_held", "author")
_SAME_READING = ["station", "reported_phase", "time", "amplitude_nm", "period_s"]


def joined_events(parts: Bulletin, group: Array, rank: Array, *, keep_repeats: bool) -> Bulletin:
    """An event for each `group`, numbered from 0, under the id of its first part.

    It starts from the origin of highest `rank` that has an epicentre, or else from the earliest. A reading that an
    earlier part also has is left out, unless `keep_repeats`.
    """
    events, groups = parts.events, group.max() + 1
    placed = events["latitude"].notna().to_numpy()
    order = np.lexsort([np.where(placed, rank, -microseconds(events["time"])), placed, ~events["withdrawn"].to_numpy()])
    head = np.zeros(groups, int)
    head[group[order]] = order
    table = events.iloc[np.unique(group, return_index=True)[1]].reset_index(drop=True)
    for name in (*_ORIGIN, "withdrawn"):
        table[name] = events[name].array[head]
    for name in ("region", "event_type"):
        said = order[(events[name] != "").to_numpy()[order]]
        row = head.copy()
        row[group[said]] = said
        table[name] = events[name].array[row]

    def gathered(rows: pd.DataFrame, same: list[str] | None) -> pd.DataFrame:
        part = rows["event"].to_numpy()
        rows = rows.assign(event=group[part].astype(np.int32))
        if same is not None and len(rows):
            alike = rows.groupby(["event", *same], observed=True, dropna=False, sort=False).ngroup()
            rows = rows[pd.Series(part).groupby(alike.to_numpy()).transform("min").to_numpy() == part]
        return rows.sort_values("event", kind="stable", ignore_index=True)

    # An origin without an epicentre only stands in for one, so the event's own is enough.
    origins = parts.origins[parts.origins["latitude"].notna() | parts.origins["event"].isin(head)]
    origins, magnitudes = (
        gathered(rows.reset_index(drop=True), [name for name in rows if name != "event"])
        for rows in (origins, parts.magnitudes)
    )
    sizes = event_magnitudes({name: rows.to_numpy() for name, rows in magnitudes.items()}, np.asarray(table["author"]))
    arrivals = gathered(parts.arrivals, None if keep_repeats else _SAME_READING)
    return Bulletin(table.assign(**sizes), origins, magnitudes, arrivals, parts.rejects, parts.remarks)
