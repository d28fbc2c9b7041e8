"""Which events the amplitude fits learn from."""

import numpy as np
import pandas as pd
import scipy

from ttdist.core.types import Array, Columns
from ttdist.earth.geodesy import unit_vectors
from ttdist.earth.regions import AMPLITUDE_REGIONS
from ttdist.methods.amplitudes.settings import Amplitudes
from ttdist.methods.numerics.independence import MIN_ZONES, independent_zones, region_counts

_MIN_THRESHOLD_READINGS = 8
_THRESHOLD_ROWS = 2_000_000
_MIN_CURVE_EVENTS = 5
# With fewer events than this under the paper's limits, a bulletin cannot afford them.
_AMPLE_EVENTS = 60
_WIDE = {"min_mb": 3.0, "max_mb": 7.0, "events_per_region": (0,)}


def fitted_to_size(events: pd.DataFrame, settings: Amplitudes) -> Amplitudes:
    """The settings, with wider limits for a small bulletin unless the user set any."""
    chosen = choose_events(events, settings, settings.depth_ranges_km[0], settings.events_per_region[0])
    if chosen.sum() >= _AMPLE_EVENTS or settings.model_fields_set & _WIDE.keys():
        return settings
    return settings.model_copy(update=_WIDE)


def zones_of(events: pd.DataFrame) -> float:
    """The number of independent source zones among the events."""
    return independent_zones(region_counts(unit_vectors(*AMPLITUDE_REGIONS.centres())[events["region"].to_numpy()]))


def too_few(events: pd.DataFrame) -> str:
    """Why these events cannot tell distance from station and path, or "" if they can."""
    if len(events) >= _MIN_CURVE_EVENTS and zones_of(events) >= MIN_ZONES:
        return ""
    return (
        f"it needs {_MIN_CURVE_EVENTS} events in {MIN_ZONES:g} independent source zones, "
        f"and has {len(events):,} in {zones_of(events):.1f}"
    )


def choose_events(events: pd.DataFrame, settings: Amplitudes, depths_km: tuple[float, float], cap: int) -> Array:
    """Mark the largest events of each region within the limits; an event needs two readings to say anything."""
    depth = events["depth_km"]
    eligible = events["reported_mb"].between(settings.min_mb, settings.max_mb) & (events["count"] >= 2)
    ranked = events[eligible & (depth >= depths_km[0]) & (depth < depths_km[1])]
    ranked = ranked.sort_values(["reported_mb", "count", "id_hash"], ascending=[False, False, True])
    return events.index.isin((ranked.groupby("region").head(cap) if cap else ranked).index)


def threshold_events(events: pd.DataFrame, settings: Amplitudes) -> Array:
    """Mark events of any size with enough readings to tell of thresholds, thinned evenly to bound the time."""
    chosen = (events["count"] >= _MIN_THRESHOLD_READINGS) & ~(events["reported_mb"] > settings.max_mb)
    share = _THRESHOLD_ROWS / max(events["count"][chosen].sum(), 1)
    return chosen.to_numpy() & (events["id_hash"].to_numpy() % 10**6 < share * 10**6)


def _components(one: Array, other: Array, size: int) -> Array:
    return scipy.sparse.csgraph.connected_components(
        scipy.sparse.coo_array((np.ones(len(one), bool), (one, other)), (size, size)), directed=False
    )[1]


def links(readings: Array, chosen: Array, places: int) -> Columns:
    """Few links that join the same stations as the chosen events do, and one station of each event."""
    readings = readings[chosen[readings["event"]]]
    anchor = np.zeros(len(chosen), np.int64)
    anchor[readings["event"]] = readings["place"]
    label, heard = _components(readings["place"], anchor[readings["event"]], places), np.unique(readings["place"])
    return {"heard": heard, "joined": np.unique(label, return_index=True)[1][label[heard]], "anchor": anchor}


def largest_network(linked: Columns, chosen: Array, counts: Array, places: int) -> tuple[Array, str]:
    """The chosen events of the largest set that shares stations, and a note if that leaves any out."""
    heard, anchor = linked["heard"], linked["anchor"]
    label = _components(heard, linked["joined"], places)
    main = np.bincount(label[anchor[chosen]], counts[chosen], minlength=1).argmax()
    kept = chosen & (label[anchor] == main)
    note = (
        f"the network is in {len(set(label[heard]))} disconnected parts; {(kept != chosen).sum():,} events and "
        f"{len(set(heard[label[heard] != main])):,} stations outside the largest give no terms"
    )
    return kept, note if (kept != chosen).any() else ""
