"""A user's own correction for each path, such as that of a 3-D model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.errors import UsageError
from ttdist.core.types import Array
from ttdist.earth.geodesy import distance_azimuth, geographic
from ttdist.earth.phases import PHASES
from ttdist.methods.locator.inputs import xyz
from ttdist.methods.locator.names import CANDIDATE_COUNTS, CANDIDATES
from ttdist.methods.locator.onsets import Picks
from ttdist.methods.places import vectors_of

PathFunction = Callable[[pd.DataFrame], Any]
_NAMES = np.array([name.removeprefix("first") for name in PHASES], object)


def paths_s(
    function: PathFunction,
    event_ids: Array,
    places: pd.DataFrame,
    origins: Array,
    picks: Picks,
    event: Array,
    name: Array,
) -> Array:
    """Seconds to add to each reading's predicted time.

    `name` is the phase that a reading was identified as, or -1; then the likeliest for its reported name stands in.
    """
    wanted = origins["wanted"] & np.isfinite(origins["x"])
    onsets = np.isfinite(picks.time_s) & (CANDIDATE_COUNTS[picks.hint, 0] > 0)
    rows, seconds = np.flatnonzero(onsets & (picks.place >= 0) & wanted[event]), np.zeros(len(event), np.float32)
    if not len(rows):
        return seconds
    event, place, sources = event[rows], picks.place[rows], xyz(origins)
    latitude, longitude = geographic(sources)
    distance_deg, azimuth_deg = distance_azimuth(sources[event], vectors_of(places)[place])
    readings = {
        "event_id": event_ids[event],
        "latitude": latitude[event],
        "longitude": longitude[event],
        "depth_km": origins["depth_km"][event],
        "station": places["station"].to_numpy()[place],
        **{f"station_{key}": places[key].to_numpy()[place] for key in ("latitude", "longitude", "elevation_m")},
        "phase": _NAMES[np.where(name[rows] >= 0, name[rows], CANDIDATES[picks.hint[rows], 0])],
        "distance_deg": distance_deg,
        "azimuth_deg": azimuth_deg,
    }
    answer = function(pd.DataFrame(readings))
    try:
        values = np.asarray(answer, float)
    except (TypeError, ValueError):
        raise UsageError(f"the function `paths` gave a {type(answer).__name__}, not seconds") from None
    if values.shape not in ((), rows.shape):
        raise UsageError(f"the function `paths` gave the shape {values.shape} for {len(rows):,} readings")
    if len(unknown := np.flatnonzero(~np.isfinite(np.broadcast_to(values, rows.shape)))):
        which = "{phase} of event {event_id} at {station}".format(
            **{key: readings[key][unknown[0]] for key in readings}
        )
        raise UsageError(f"the function `paths` gave no number for {which}; give 0 where there is no correction")
    seconds[rows] = values
    return seconds
