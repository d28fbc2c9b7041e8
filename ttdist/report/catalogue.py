"""Figures of the relocated catalogue and its residuals."""

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ttdist.earth.constants import KM_PER_DEG
from ttdist.earth.geodesy import distance_azimuth, unit_vectors
from ttdist.methods.locator.codes import Status
from ttdist.report import style as s

_LOCATED = f"status in {[Status.FREE.text, Status.FIXED_DEPTH.text]}"
_SECTION_KM = 400


def epicentres(results: s.Source) -> Figure:
    """Relocated epicentres, coloured by depth."""
    events = s.rows(results, "events", _LOCATED).sort_values("depth_km")
    figure, (axes,) = s.new_figure(height=5.4)
    east, depth = s.draw_map(axes, events["latitude"], events["longitude"]), events["depth_km"].clip(lower=5)
    norm = LogNorm(5, max(50, depth.max()))
    dots = axes.scatter(
        east,
        events["latitude"],
        s.marker_size(len(events)),
        depth,
        cmap=f"{s.SEQUENTIAL}_r",
        norm=norm,
        edgecolors="#333333",
        linewidths=0.2 * (len(events) < 5000),
        zorder=3,
    )
    figure.colorbar(
        dots, label="depth (km)", shrink=0.75, ticks=[5, 10, 20, 50, 100, 200, 500], format="%g"
    ).minorticks_off()
    axes.set_title(f"{len(events):,} relocated events")
    return figure


def relocation_vectors(results: s.Source) -> Figure:
    """Arrows from the reported to the relocated epicentres, enlarged; a large catalogue is thinned evenly."""
    events = s.rows(results, "events", f"{_LOCATED} and shift_km > 0.01")
    events = events.iloc[:: -(-len(events) // s.MOST_ARROWS)]
    figure, (axes,) = s.new_figure(height=5.8)
    before = events["reported_latitude"], events["reported_longitude"]
    azimuth = np.radians(
        distance_azimuth(unit_vectors(*before), unit_vectors(events["latitude"], events["longitude"]))[1]
    )
    usual_km = float(f"{events['shift_km'].median():.1g}")
    length = events["shift_km"].clip(upper=4 * usual_km)
    arrows = axes.quiver(
        s.draw_map(axes, *before),
        before[0],
        length * np.sin(azimuth),
        length * np.cos(azimuth),
        color=s.BLUE,
        scale=usual_km * (100 if len(events) > 300 else 50),
        width=0.0015,
        zorder=3,
    )
    axes.quiverkey(arrows, 0.93, 1.03, usual_km, f"{usual_km:g} km", labelpos="W")
    axes.set_title(f"Relocation vectors, cut at {4 * usual_km:g} km")
    return figure


def cross_section(
    results: s.Source, latitude: float | None = None, longitude: float | None = None, azimuth_deg: float | None = None
) -> Figure:
    """Depths before and after, within 400 km of a point: by default in the busiest zone, across its strike."""
    events = s.rows(results, "events", f"{_LOCATED} and reported_depth_km >= -10")
    if latitude is None or longitude is None:
        cells = [events["latitude"] // 4, events["longitude"] // 4]
        busy = (1 + events["depth_km"].clip(upper=200) / 50).groupby(cells).transform("sum")
        latitude, longitude = events[busy == busy.max()].iloc[0][["latitude", "longitude"]]

    def east_north_km(places: pd.DataFrame, prefix: str) -> np.ndarray:
        distance, azimuth = distance_azimuth(
            unit_vectors(latitude, longitude), unit_vectors(places[f"{prefix}latitude"], places[f"{prefix}longitude"])
        )
        return KM_PER_DEG * distance * np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])

    events = events[np.hypot(*east_north_km(events, "")) < _SECTION_KM]
    if len(events) < 5:
        raise s.NothingToDrawError("fewer than five events lie near enough to each other for a cross-section")
    if azimuth_deg is None:
        azimuth_deg = float(np.degrees(np.arctan2(*np.linalg.eigh(np.cov(east_north_km(events, "")))[1][:, 0])) % 180)
    along = np.array([np.sin(np.radians(azimuth_deg)), np.cos(np.radians(azimuth_deg))])
    figure, panels = s.new_figure(2, 2, sharex=True, sharey=True)
    for axes, prefix, title, colour in zip(
        panels, ("reported_", ""), ("Reported", "Relocated"), (s.ORANGE, s.BLUE), strict=True
    ):
        axes.scatter(
            along @ east_north_km(events, prefix), events[f"{prefix}depth_km"], s.marker_size(len(events) * 4), colour
        )
        axes.set(title=title, xlabel=f"distance toward N{azimuth_deg:.0f}°E (km)")
    panels[0].set(ylabel="depth (km)", ylim=(panels[0].get_ylim()[1], 0))
    place = (
        f"{abs(latitude):.1f}°{'N' if latitude >= 0 else 'S'}, {abs(longitude):.1f}°{'E' if longitude >= 0 else 'W'}"
    )
    figure.suptitle(f"{len(events):,} events within {_SECTION_KM} km of {place}")
    return figure


def residual_density(results: s.Source) -> Figure:
    """Counts of residuals, after all corrections, against distance for each phase."""
    table = s.rows(results, "residual_density")
    totals = table.groupby("phase", observed=True)["count"].sum()
    phases = totals.index[(totals >= 20) | (totals == totals.max())]
    figure, panels = s.new_figure(len(phases), 3, 2.4 if len(phases) > 3 else 3.5, sharey=True)
    norm = LogNorm(1, max(10, table["count"].max()))
    for axes, phase in zip(panels, phases, strict=True):
        bins, grid = table[table["phase"] == phase], np.full((100, 180), np.nan)
        grid[np.floor((bins["residual_s"] + 10) * 5).astype(int), bins["distance_deg"].astype(int)] = bins["count"]
        image = axes.imshow(
            grid,
            f"{s.SEQUENTIAL}_r",
            norm,
            aspect="auto",
            origin="lower",
            extent=(0, 180, -10, 10),
            interpolation="nearest",
        )
        axes.axhline(0, color=s.GREY, linewidth=0.5)
        axes.locator_params("x", nbins=5, integer=True)
        axes.set(
            title=f"{phase} ({totals[phase]:,})", xlim=(bins["distance_deg"].min() - 2, bins["distance_deg"].max() + 2)
        )
    figure.supxlabel("distance (°)", fontsize="medium")
    figure.supylabel("residual (s)", fontsize="medium")
    figure.colorbar(image, ax=panels, label="onsets in 1° by 0.2 s", shrink=0.7)
    return figure


def event_variance(results: s.Source) -> Figure:
    """Each event's variance of teleseismic P, relocated without and with the learned corrections."""
    table = s.rows(results, "event_variance").dropna()
    groups = list(table.groupby("held_out"))
    figure, panels = s.new_figure(len(groups), 2, 3.5, sharex=True)
    edges = np.linspace(0, 1.2 * table["before_s2"].quantile(0.98) + 0.01, 40 if len(table) > 200 else 15).tolist()
    for axes, (held, variances) in zip(panels, groups, strict=True):
        axes.hist(variances["before_s2"], edges, color=s.ORANGE, alpha=0.6, label="without corrections")
        axes.hist(variances["after_s2"], edges, color=s.BLUE, histtype="step", linewidth=1.8, label="with corrections")
        axes.set(
            title=f"{'Held-out' if held else 'Fitted'} events ({len(variances):,})",
            xlabel="variance (s²)",
            ylabel="events",
        )
        axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    panels[0].legend()
    return figure


def frequency_magnitude(results: s.Source) -> Figure:
    """Events in bins of 0.1 in magnitude, and the fit above the magnitude of completeness."""
    table, scores = s.rows(results, "frequency_magnitude", "count > 0"), s.opened(results).scores
    figure, (axes,) = s.new_figure(height=3.6)
    axes.semilogy(table["magnitude"], table["count"], "o", color=s.BLUE)
    if "relocate.b_value" in scores:
        label = f"log N = {scores['relocate.a_value']:.2f} \N{MINUS SIGN} {scores['relocate.b_value']:.2f} M"
        axes.plot(table["magnitude"], table["fitted"], color=s.VERMILION, label=label)
        axes.legend()
    axes.set(xlabel="generic magnitude M", ylabel="events N", title="Frequency and magnitude")
    return figure
