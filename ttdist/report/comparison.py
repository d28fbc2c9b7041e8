"""Figures of one catalogue against another. Each takes what `ttdist.compare` gave."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ttdist.core.errors import UsageError
from ttdist.methods.comparison import OFFSETS, free_depths
from ttdist.report.style import (
    BLUE,
    GREY,
    MOST_ARROWS,
    VERMILION,
    NothingToDrawError,
    draw_map,
    marker_size,
    new_figure,
)


def offsets_frame(offsets: Any) -> pd.DataFrame:
    if not hasattr(offsets, "data_vars") or not set(OFFSETS.names) <= set(offsets.variables):
        raise UsageError("give the Dataset that `ttdist.compare` returns, with all its variables")
    table = pd.DataFrame({name: np.atleast_1d(offsets[name].values) for name in OFFSETS.names})
    return table[table["offset_km"].notna()]


def _drawable(offsets: Any) -> pd.DataFrame:
    if (table := offsets_frame(offsets)).empty:
        raise NothingToDrawError("no event was matched and located, so there is nothing to draw")
    return table


def _vectors(axes: Axes, table: pd.DataFrame) -> None:
    shown = table.iloc[:: -(-len(table) // MOST_ARROWS)]
    east, north = draw_map(axes, shown["reference_latitude"], shown["reference_longitude"]), shown["reference_latitude"]
    key_km = float(f"{max(table['offset_km'].quantile(0.9), 0.1):.1g}")
    axes.scatter(east, north, s=6, color=GREY, zorder=3)
    style: dict[str, Any] = {"scale": 14 * key_km, "scale_units": "width", "width": 0.003, "color": BLUE, "zorder": 4}
    arrows = axes.quiver(east, north, shown["east_km"], shown["north_km"], **style)
    axes.quiverkey(arrows, 0.1, 0.04, key_km, f"{key_km:g} km", labelpos="E")
    part = f" ({len(shown):,} of {len(table):,})" * (len(shown) < len(table))
    axes.set_title(f"Offsets from the reference, not to the map's scale{part}")


def _dots(axes: Axes, x: pd.Series, y: pd.Series, kinds: dict[str, tuple[pd.Series, str, str]]) -> None:
    for label, (marks, colour, marker) in kinds.items():
        if count := (marks & x.notna() & y.notna()).sum():
            axes.scatter(
                x[marks], y[marks], marker_size(len(x)), colour, marker=marker, alpha=0.7, label=f"{label} ({count:,})"
            )
    if axes.collections:
        axes.legend(fontsize="small", loc="upper right")
    axes.axhline(0, color=GREY, linewidth=0.6)


def _by_ellipse(table: pd.DataFrame) -> dict[str, tuple[pd.Series, str, str]]:
    inside = table["epicentre_inside"]
    return {
        "inside the 90 % ellipse": (inside == 1, BLUE, "o"),
        "outside": (inside == 0, VERMILION, "^"),
        "no ellipse": (inside.isna(), GREY, "."),
    }


def _epicentres(axes: Axes, table: pd.DataFrame) -> None:
    _dots(axes, table["east_km"], table["north_km"], _by_ellipse(table))
    limit_km = max(min(table["offset_km"].max() * 1.3, table["offset_km"].quantile(0.9) * 3), 0.1)
    beyond = (table[["east_km", "north_km"]].abs().max(axis=1) > limit_km).sum()
    axes.axvline(0, color=GREY, linewidth=0.6)
    axes.set(xlim=(-limit_km, limit_km), ylim=(-limit_km, limit_km), xlabel="east (km)", ylabel="north (km)", aspect=1)
    axes.set_title(
        f"Epicentres: median {table['offset_km'].median():.1f} km" + f"; {beyond:,} off the plot" * bool(beyond)
    )


def _depths(axes: Axes, table: pd.DataFrame) -> None:
    free, deeper_km = free_depths(table), table["depth_offset_km"].dropna()
    kinds = {"other depths": (~free, GREY, "x"), "free depths": (free, BLUE, "o")}
    _dots(axes, table["depth_km"], table["depth_offset_km"], kinds)
    axes.set(xlabel="depth (km)", ylabel="depth minus the reference's (km)")
    axes.set_title(f"Depths: median {deeper_km.median():+.1f} km" if len(deeper_km) else "No depths to compare")


def _sizes(axes: Axes, table: pd.DataFrame) -> None:
    if (table["station_count"] > 0).any():
        _dots(axes, table["station_count"], table["offset_km"], _by_ellipse(table))
        axes.set(xscale="log", xlabel="stations", ylabel="offset (km)", title="Offset by number of stations")
        axes.set_yscale("symlog", linthresh=1)
        axes.set_ylim(0, max(4 * table["offset_km"].max(), 1))
    else:
        axes.plot(np.sort(table["offset_km"]), np.arange(1, len(table) + 1) / len(table), ".-", color=BLUE)
        axes.set(xlabel="offset (km)", ylabel="share of events", title="Events within an offset", ylim=(0, 1.02))


def mislocation_vectors(offsets: Any) -> Figure:
    """Arrows from the reference epicentres towards the events, as in Figure 14 of Engdahl et al. (1998)."""
    figure, (axes,) = new_figure(height=6)
    _vectors(axes, _drawable(offsets))
    return figure


def depth_offsets(offsets: Any) -> Figure:
    """Depth minus the reference's against depth, as in Figure 10 of Engdahl et al. (1998)."""
    figure, (axes,) = new_figure()
    _depths(axes, _drawable(offsets))
    return figure


def comparison(offsets: Any) -> Figure:
    """The offsets on a map, about the reference, against depth and against the number of stations."""
    table = _drawable(offsets)
    figure, panels = new_figure(4, 2)
    for draw, axes in zip((_vectors, _epicentres, _depths, _sizes), panels, strict=True):
        draw(axes, table)
    return figure
