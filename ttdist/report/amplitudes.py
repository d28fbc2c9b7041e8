"""Figures of amplitude curves and station terms."""

import numpy as np
from matplotlib.figure import Figure

from ttdist.methods.amplitudes.curves import CURVE_DEG
from ttdist.methods.amplitudes.standard import NAMES, standard_correction
from ttdist.methods.teleseismic import is_teleseismic
from ttdist.report import style as s


def amplitude_curves(results: s.Source) -> Figure:
    """Amplitude against distance for each depth range, with 95 % limits: the negative of the magnitude correction."""
    groups = list(s.rows(results, "amplitude_curves").groupby(["depth_min_km", "depth_max_km"]))
    found = s.opened(results)
    figure, panels = s.new_figure(len(groups), 2, 3.0, sharey=True)
    for axes, ((top, bottom), curve) in zip(panels, groups, strict=True):
        curve = curve.set_index("distance_deg").reindex(CURVE_DEG)
        axes.fill_between(
            curve.index,
            *(sign * 1.96 * curve["error"] - curve["correction"] for sign in (-1, 1)),
            color=s.SKY,
            alpha=0.5,
            linewidth=0,
        )
        axes.plot(curve.index, -curve["correction"], color=s.BLUE)
        if "amplitude_cells" in found:
            cells = found.frame("amplitude_cells").query(f"depth_min_km == {top}")
            axes.plot(cells["distance_deg"], -cells["correction"], "k.", markersize=3)
        axes.set(
            title=f"{top:g}\N{EN DASH}{bottom:g} km",
            xlabel="distance (°)",
            ylabel="log₁₀(A/T), A in nm",
            xlim=(20, 180),
        )
    return figure


def standard_curves(results: s.Source) -> Figure:
    """Each depth range's magnitude correction beside the standard ones, all with zero mean over 30-90 degrees."""
    groups = list(s.rows(results, "amplitude_curves").groupby(["depth_min_km", "depth_max_km"]))
    figure, panels = s.new_figure(len(groups), 2, 3.0, sharey=True)
    for axes, ((top, bottom), curve) in zip(panels, groups, strict=True):
        learned = curve.set_index("distance_deg")["correction"].reindex(CURVE_DEG)
        axes.plot(CURVE_DEG, learned, color=s.BLUE, label="these results")
        for name, dashes in zip(NAMES, ("k:", "k--"), strict=True):
            values = standard_correction(name, np.full(len(CURVE_DEG), (top + bottom) / 2), CURVE_DEG)
            axes.plot(CURVE_DEG, values - values[is_teleseismic(CURVE_DEG)].mean(), dashes, lw=1, label=name.title())
        axes.set(title=f"{top:g}\N{EN DASH}{bottom:g} km", xlabel="distance (°)", ylabel="correction", xlim=(20, 180))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def amplitude_terms(results: s.Source) -> Figure:
    """Amplitude station terms, positive where a station reads high."""
    table = s.rows(results, "amplitude_station_terms")
    figure, (axes,) = s.new_figure()
    longitude, limit = s.draw_map(axes, table["latitude"], table["longitude"]), s.symmetric_limit(table["term"])
    dots = axes.scatter(
        longitude, table["latitude"], c=table["term"], cmap="RdBu_r", vmin=-limit, vmax=limit, edgecolors="k", lw=0.3
    )
    figure.colorbar(dots, label="station term in log₁₀(A/T)", shrink=0.7)
    return figure


def amplitude_scatter(results: s.Source) -> Figure:
    """The standard deviation of one amplitude in each depth range, with the number of events fitted."""
    table = s.rows(results, "amplitude_fits")
    figure, (axes,) = s.new_figure(height=3.0)
    names = [f"{row.depth_min_km:g}\N{EN DASH}{row.depth_max_km:g}" for row in table.itertuples()]
    axes.bar_label(axes.bar(names, table["sigma"], 0.5, color=s.BLUE), [f"{n:,} events" for n in table["events"]])
    axes.set(xlabel="depth (km)", ylabel="sigma of log₁₀(A/T)", ymargin=0.15)
    return figure
