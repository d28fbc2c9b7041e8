"""What all figures share: colours for colour-blind readers (Okabe and Ito), axes and maps."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from ttdist.core.errors import TtdistError
from ttdist.core.types import Array, PathLike
from ttdist.earth.topography import topography_km
from ttdist.store.results import ResultsReader, read_results

BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#777777",
)
COLOURS = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY)
DIVERGING, SEQUENTIAL = "RdBu_r", "viridis"
MOST_ARROWS = 1500

Source = ResultsReader | PathLike
Plot = Callable[[Source], Figure]


class NothingToDrawError(TtdistError):
    """The results do not hold what a figure shows."""


def opened(source: Source) -> ResultsReader:
    return source if isinstance(source, ResultsReader) else read_results(source)


def rows(source: Source, table: str, query: str | None = None) -> pd.DataFrame:
    results = opened(source)
    frame = results.frame(table) if table in results else pd.DataFrame()
    frame = frame.query(query) if query and len(frame) else frame
    if frame.empty:
        raise NothingToDrawError(f"{results._where} has nothing to draw from in the table {table}")
    return frame


def literal(text: str) -> str:
    """A bulletin's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def new_figure(count: int = 1, columns: int = 1, height: float = 4.5, **options: Any) -> tuple[Figure, list[Axes]]:
    """`count` panels; `height` is that of one row, in inches."""
    columns = min(columns, count)
    lines = -(-count // columns)
    figure = Figure((11, height * lines), layout="constrained")
    axes = list(figure.subplots(lines, columns, squeeze=False, **options).ravel())
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def marker_size(count: int) -> float:
    return float(np.clip(2e4 / max(count, 1), 1.5, 30))


def symmetric_limit(values: Any) -> float:
    return max(float(np.nanquantile(np.abs(values), 0.98)), 0.05)


def draw_map(axes: Axes, latitude: Any, longitude: Any) -> Array:
    """Draw coasts around some points, and return their longitudes in the map's range, which may pass 180."""
    latitude, longitude = np.asarray(latitude, float), np.asarray(longitude, float)
    ring = np.sort(longitude % 360)
    gaps = np.diff(ring, append=ring[0] + 360)
    west, span = (ring[(gaps.argmax() + 1) % len(ring)] + 180) % 360 - 180, 360 - gaps.max()
    if span > 200:
        west, limits = -30.0, (-30.0, 330.0, -90.0, 90.0)
    else:
        middle = (latitude.min() + latitude.max()) / 2
        half = max(span / 4, np.ptp(latitude) / 2) * 1.15 + 1.5
        wide = min(180, 2 * half / max(np.cos(np.radians(middle)), 0.2))
        limits = (west + span / 2 - wide, west + span / 2 + wide, max(-90, middle - half), min(90, middle + half))
    step = 2 if limits[1] - limits[0] > 150 else 1
    columns = np.arange(int((limits[0] + 180) * 3) - 2, int((limits[1] + 180) * 3) + 3, step)
    lines = np.arange(max(0, int((limits[2] + 90) * 3) - 2), min(540, int((limits[3] + 90) * 3) + 3), step)
    x, y, heights = (columns + 0.5) / 3 - 180, (lines + 0.5) / 3 - 90, topography_km()[np.ix_(lines, columns % 1080)]
    if heights.max() > 0:
        axes.contourf(x, y, heights, [0, 10], colors="#ececec")
    if heights.max() > 0 > heights.min():
        axes.contour(x, y, heights, [0], colors=GREY, linewidths=0.4)
    axes.set(xlim=limits[:2], ylim=limits[2:], xlabel="longitude (°E)", ylabel="latitude (°N)")
    axes.set_aspect(1 / max(np.cos(np.radians((limits[2] + limits[3]) / 2)), 0.2))
    if limits[1] - limits[0] > 150:
        axes.xaxis.set_major_locator(MultipleLocator(30))
    axes.xaxis.set_major_formatter(lambda value, _: f"{(value + 180) % 360 - 180:g}".replace("-", "\N{MINUS SIGN}"))
    return (longitude - west + 1e-9) % 360 + west


def draw_delays(axes: Axes, table: pd.DataFrame, column: str, **options: Any) -> None:
    """A map of time corrections, red where late."""
    limit, east = symmetric_limit(table[column]), draw_map(axes, table["latitude"], table["longitude"])
    style: dict[str, Any] = {
        "s": marker_size(len(table)) + 6,
        "edgecolors": "#444444",
        "linewidths": 0.3,
        "zorder": 3,
    } | options
    dots = axes.scatter(east, table["latitude"], c=table[column], cmap=DIVERGING, vmin=-limit, vmax=limit, **style)
    axes.figure.colorbar(dots, ax=axes, label="correction (s)", shrink=0.75)
