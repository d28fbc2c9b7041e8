"""Figures of station, region and patch corrections."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ttdist.methods.time_terms.station_terms import basis, coefficients_of
from ttdist.report import style as s


def station_azimuth(results: s.Source, station: str | None = None) -> Figure:
    """A station's mean residuals by azimuth, with its terms; by default the four best covered."""
    terms = s.rows(results, "station_terms", "windows > 0 and a0_s == a0_s").sort_values(
        ["windows", "count"], ascending=False
    )
    terms = terms.head(4) if station is None else terms[terms["station"] == station]
    if terms.empty:
        raise s.NothingToDrawError(f"the station {station} has no terms")
    windows, degrees = s.rows(results, "station_windows"), np.arange(361)
    design = basis(np.cos(np.radians(degrees)), np.sin(np.radians(degrees)))
    figure, panels = s.new_figure(len(terms), 2, 3.0)
    for axes, row, coefficients in zip(panels, terms.to_dict("records"), coefficients_of(terms), strict=True):
        means = windows[(windows["station"] == row["station"]) & (windows["latitude"] == row["latitude"])]
        axes.plot(means["azimuth_deg"], means["mean_s"], "s", color="black", markersize=4, label="window means")
        fits = zip(
            ("a0_s", "a1_s", "a2_s"),
            (1, 3, 5),
            ("static", "+ first term", "+ second term"),
            (":", "--", "-"),
            s.COLOURS,
            strict=False,
        )
        for column, size, label, dashes, colour in fits:
            if np.isfinite(row[column]):
                axes.plot(degrees, design[:, :size] @ coefficients[:size], dashes, color=colour, label=label)
        axes.set(
            title=f"{s.literal(row['station'])} ({row['count']:,} readings)",
            xlabel="azimuth from the station (°)",
            ylabel="residual (s)",
            xticks=range(0, 361, 90),
        )
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def static_terms(results: s.Source) -> Figure:
    """Static station terms; red stations are slow."""
    figure, (axes,) = s.new_figure(height=5.4)
    s.draw_delays(axes, s.rows(results, "station_terms", "a0_s == a0_s"), "a0_s")
    axes.set_title("Static station terms")
    return figure


def _directions(results: s.Source, order: int, title: str, **options: Any) -> Figure:
    terms = s.rows(results, "station_terms", f"a{order}_s >= 0").nlargest(s.MOST_ARROWS, "count")
    figure, (axes,) = s.new_figure(height=5.8)
    size, angle = terms[f"a{order}_s"], np.radians(terms[f"e{order}_deg"])
    east = s.draw_map(axes, terms["latitude"], terms["longitude"])
    arrows = axes.quiver(
        east,
        terms["latitude"],
        size * np.sin(angle),
        size * np.cos(angle),
        color=s.BLUE,
        scale=25,
        width=0.0016,
        zorder=3,
        **options,
    )
    axes.quiverkey(arrows, 0.93, 1.03, 1, "1 s", labelpos="W")
    axes.set_title(title)
    return figure


def slow_directions(results: s.Source) -> Figure:
    """First azimuthal terms, as arrows toward the slow direction."""
    return _directions(results, 1, "First azimuthal terms")


def second_terms(results: s.Source) -> Figure:
    """Second azimuthal terms, as bars along the slow axis."""
    return _directions(
        results, 2, "Second azimuthal terms", pivot="middle", headwidth=1, headlength=0, headaxislength=0
    )


def region_corrections(results: s.Source, station: str | None = None) -> Figure:
    """One station's P corrections by source region; by default the station with the most regions."""
    found = s.opened(results)
    if "region_terms" not in found:
        raise s.NothingToDrawError("the results have no source-region corrections")
    if station is None:
        counts = pd.concat(
            partition["station"][partition["phase"] == "P"].astype(object).value_counts()
            for partition in found.partitions("region_terms")
        )
        station = str(counts.groupby(level=0).sum().idxmax()) if len(counts) else ""
    table = pd.concat(
        partition[(partition["station"] == station) & (partition["phase"] == "P")]
        for partition in found.partitions("region_terms")
    )
    if table.empty:
        raise s.NothingToDrawError(f"there are no source-region corrections for {station or 'any station'}")
    site = found.frame("stations").iloc[table["place"].iloc[0]]
    figure, (axes,) = s.new_figure(height=5.4)
    # The station is drawn with the regions, so that the map holds it too.
    s.draw_delays(
        axes,
        pd.concat([table, site.to_frame().T[["latitude", "longitude"]].astype(float)]),
        "correction_s",
        marker="s",
        s=45,
    )
    west = axes.get_xlim()[0]
    axes.plot((site["longitude"] - west) % 360 + west, site["latitude"], "k^", markersize=9, zorder=4)
    axes.set_title(f"P corrections at {s.literal(station)} (triangle) by source region")
    return figure


def patch_corrections(results: s.Source) -> Figure:
    """EHB's patch corrections for P and for PKP."""
    groups = list(s.rows(results, "patch_terms", "phase != 'S'").groupby("phase"))
    figure, panels = s.new_figure(len(groups), height=5.2)
    for axes, (phase, patches) in zip(panels, groups, strict=True):
        s.draw_delays(axes, patches, "correction_s", marker="s", s=45)
        axes.set_title(f"Patch corrections for {phase}")
    return figure
