"""Figures of the relative relocation."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from ttdist.earth.geodesy import unit_vectors
from ttdist.methods.relative.solve import offsets_km
from ttdist.report import style as s

_MOST_ELLIPSES = 60


def group_before_after(results: s.Source, group: int | None = None) -> Figure:
    """A group, by default the largest, located singly and together: a map and two sections. Ellipses are relative."""
    groups = s.rows(results, "groups", None if group is None else f"group == {int(group)}")
    chosen = groups.loc[groups["events"].idxmax()]
    events = s.rows(results, "events", f"group == {chosen['group']}")
    centre = unit_vectors(np.full(len(events), chosen["latitude"]), chosen["longitude"])
    after, before = (
        offsets_km(centre, unit_vectors(events[f"{prefix}latitude"], events[f"{prefix}longitude"]))
        for prefix in ("", "single_")
    )
    north, east = np.linalg.eigh(after.T @ after)[1][:, -1]
    strike = np.arctan2(east, north) % np.pi
    ways = {"along": np.array([np.cos(strike), np.sin(strike)]), "across": np.array([-np.sin(strike), np.cos(strike)])}
    figure, axes = s.new_figure(6, 3, 3.7, sharex="col", sharey="col")
    rows = (("singly", before, events["single_depth_km"], s.GREY), ("together", after, events["depth_km"], s.BLUE))
    for first, (label, places_km, depth_km, colour) in zip((0, 3), rows, strict=True):
        dots: dict[str, Any] = {"s": min(14, s.marker_size(len(events))), "color": colour, "zorder": 3}
        axes[first].scatter(places_km[:, 1], places_km[:, 0], **dots)
        axes[first].set(xlabel="east (km)", ylabel="north (km)", title=f"Group {chosen['group']}, {label}", aspect=1)
        for panel, (name, way) in zip(axes[first + 1 : first + 3], ways.items(), strict=True):
            panel.scatter(places_km @ way, depth_km, **dots)
            panel.set(xlabel=f"{name} N{np.degrees(strike):.0f}°E (km)", ylabel="depth (km)")
    for panel in axes[1:3]:
        panel.invert_yaxis()
    shapes = events[["relative_major_km", "relative_minor_km", "relative_major_azimuth_deg"]].to_numpy()
    for (north_km, east_km), (major_km, minor_km, azimuth_deg) in list(zip(after, shapes, strict=True))[
        :: 1 + len(events) // _MOST_ELLIPSES
    ]:
        outline = {"angle": 90 - azimuth_deg, "fill": False, "color": s.SKY, "linewidth": 0.5}
        axes[3].add_artist(Ellipse((east_km, north_km), 2 * major_km, 2 * minor_km, **outline))
    return figure
