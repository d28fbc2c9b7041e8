"""Telling apart the events of one table that have one id, as when an associator's files are put end to end."""

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.formats.read.pick_times import LONGEST_DELAY_US
from ttdist.tables.frames import NO_TIME

# After a lull that a late phase could explain, a new event shows by its picks: most repeat a station and phase.
_LULL_US = 60 * 10**6
_MIN_REPEATING_STATIONS = 3


def split_reused_ids(event: Array, time_us: Array, station: Array, phase: Array) -> Array:
    """Number the events again. `time_us` is each row's origin time, or else that of its pick."""
    timed = np.flatnonzero(time_us != NO_TIME)
    order = timed[np.lexsort([time_us[timed], event[timed]])]
    gap_us = np.diff(time_us[order], prepend=0)
    opens_id = np.diff(event[order], prepend=-1) != 0
    after_lull = (gap_us > _LULL_US) & ~opens_id
    if not after_lull.any():
        return event
    burst = np.cumsum(opens_id | after_lull) - 1
    picks = pd.DataFrame({"event": event[order], "burst": burst, "station": station[order], "phase": phase[order]})
    cuts = after_lull & ((gap_us > LONGEST_DELAY_US) | np.isin(burst, _repeating_bursts(picks)))
    if not cuts.any():
        return event
    part = np.full(len(event), np.nan)
    part[order] = np.cumsum(cuts)
    # A row without a time goes with its neighbour in the file.
    filled = pd.Series(part).groupby(event).ffill().groupby(event).bfill().fillna(0).to_numpy(np.int64)
    return pd.factorize(event * len(event) + filled)[0]


def _repeating_bursts(picks: pd.DataFrame) -> Array:
    """The bursts in which most picks are of a station and a named phase that an earlier burst of the id has."""
    first_burst = picks.groupby(["event", "station", "phase"], sort=False)["burst"].transform("min")
    repeats = (first_burst < picks["burst"]) & (picks["phase"] != "")
    stations = picks[repeats].groupby("burst")["station"].nunique()
    share = repeats.groupby(picks["burst"]).mean()[stations.index]
    return stations.index[(stations >= _MIN_REPEATING_STATIONS) & (share > 0.5)].to_numpy()
