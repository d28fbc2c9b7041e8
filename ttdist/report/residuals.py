"""Figures of residuals: against water depth, and before and after relocation (Engdahl et al. 1998)."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ttdist.earth.constants import WATER_KM_S
from ttdist.report import style as s

_WATER_EDGES_KM, _DELAY_EDGES_S = np.linspace(0, 8, 33), np.linspace(-6, 15, 85)


def water_depth_residuals(results: s.Source) -> Figure:
    """Readings identified as pP or pwP, timed from the predicted pP, against the water depth at the bounce point."""
    found, counts = s.opened(results), np.zeros((len(_WATER_EDGES_KM) - 1, len(_DELAY_EDGES_S) - 1))
    for piece in found._pieces("arrivals") if "arrivals" in found else ():
        rows = piece.read(["phase", "residual_s", "water_depth_km"]).dropna()
        rows = rows[rows["phase"].isin(["pP", "pwP"])]
        # The ray crosses the water within 7 degrees of the vertical, so this is right to 1 %.
        delay_s = rows["residual_s"] + (rows["phase"] == "pwP") * 2 * rows["water_depth_km"] / WATER_KM_S
        counts += np.histogram2d(rows["water_depth_km"], delay_s, (_WATER_EDGES_KM, _DELAY_EDGES_S))[0]
    if not counts.any():
        raise s.NothingToDrawError(f"{found._where} has nothing to draw: no pP or pwP with a water depth")
    figure, (axes,) = s.new_figure()
    norm = LogNorm(1, max(10, counts.max()))
    image = axes.pcolormesh(_WATER_EDGES_KM, _DELAY_EDGES_S, counts.T, norm=norm, cmap=f"{s.SEQUENTIAL}_r")
    axes.axhline(0, color=s.GREY, linewidth=0.8, label="pP")
    axes.axline((0, 0), slope=2 / WATER_KM_S, color=s.VERMILION, linewidth=0.8, label="pwP")
    axes.set(xlabel="water depth at the bounce point (km)", ylabel="time after the predicted pP (s)")
    axes.legend(loc="upper left")
    figure.colorbar(image, label="onsets in 0.25 km by 0.25 s")
    return figure


def residuals_before_after(
    before: s.Source, after: s.Source, phases: Sequence[str] = ("P", "pP", "pwP", "sP", "S", "PKPdf")
) -> Figure:
    """Residuals against distance in two results; for the reported origins, make `before` with `locate.hold=origin`."""
    tables = {"before": s.rows(before, "residual_density"), "after": s.rows(after, "residual_density")}
    wanted = [phases] if isinstance(phases, str) else phases
    shown = [phase for phase in wanted if any((table["phase"] == phase).any() for table in tables.values())]
    if not shown:
        raise s.NothingToDrawError(f"neither of the results has residuals of {', '.join(wanted)}")
    figure, panels = s.new_figure(2 * len(shown), 2, 2.2, sharex="row", sharey=True)
    norm = LogNorm(1, max(10, *(table["count"].max() for table in tables.values())))
    for left, phase in enumerate(shown):
        for axes, (label, table) in zip(panels[2 * left :], tables.items(), strict=False):
            bins = table[table["phase"] == phase]
            edges = np.arange(181), np.linspace(-10, 10, 101)
            counts = np.histogram2d(bins["distance_deg"], bins["residual_s"], edges, weights=bins["count"])[0]
            image = axes.pcolormesh(*edges, counts.T, norm=norm, cmap=f"{s.SEQUENTIAL}_r")
            axes.axhline(0, color=s.GREY, linewidth=0.5)
            axes.set_title(f"{phase} {label} ({bins['count'].sum():,})")
        distances = np.concatenate([table["distance_deg"][table["phase"] == phase] for table in tables.values()])
        axes.set_xlim(distances.min() - 2, distances.max() + 2)
    figure.supxlabel("distance (°)", fontsize="medium")
    figure.supylabel("residual (s)", fontsize="medium")
    figure.colorbar(image, ax=panels, label="onsets in 1° by 0.2 s", shrink=0.7)
    return figure
