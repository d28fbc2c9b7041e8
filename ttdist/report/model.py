"""Figures of the histograms behind the summary curves, and of several Earth models together."""

import os
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ttdist.core.errors import UsageError
from ttdist.core.notes import warn_of
from ttdist.core.types import PathLike
from ttdist.earth.constants import RADIUS_KM
from ttdist.earth.model import WAVES, Model
from ttdist.formats.named_models import model_and_notes
from ttdist.report import style as s


def summary_histograms(results: s.Source, cells: Sequence[tuple[str, float]] | None = None) -> Figure:
    """Histograms of one degree's corrected residuals, with their peaks; by default each phase's fullest."""
    table = s.rows(results, "summary_histograms")
    groups = table.groupby(["phase", "distance_deg"], sort=False)
    cells = cells or list(groups["weight"].sum().groupby("phase", sort=False).idxmax())
    if absent := [cell for cell in cells if tuple(cell) not in groups.groups]:
        raise UsageError(f"the table summary_histograms has no cell {absent[0]}")
    figure, panels = s.new_figure(len(cells), 3, 2.8)
    for axes, (phase, degree) in zip(panels, cells, strict=True):
        bins = groups.get_group((phase, degree))
        peak_s = bins["peak_s"].iloc[0]
        axes.vlines(bins["residual_s"], 0, bins["weight"], color=s.BLUE)
        axes.axvline(peak_s, color=s.ORANGE)
        verdict = f"peak {peak_s:+.2f} s" if np.isfinite(peak_s) else "rejected"
        axes.set(title=f"{phase} at {degree:g}°, {verdict}", xlabel="residual (s)", ylabel="weight", ylim=(0, None))
    return figure


def _model_of(source: PathLike) -> Model:
    model, notes = model_and_notes(source, any_results=True)
    warn_of(notes, stacklevel=3)
    return model


def velocity_models(*models: PathLike, depth_km: tuple[float, float] = (0, RADIUS_KM)) -> Figure:
    """The speeds of built-in models, model files or results' models, and their differences from the first."""
    if not models:
        raise UsageError("velocity_models needs at least one model")
    figure, (speeds, *changes) = s.new_figure(3, 3, 5.5, sharey=True)
    earths = list(map(_model_of, models))
    depths_km = np.linspace(*depth_km, 2001)[1:-1]
    radii_km = RADIUS_KM - depths_km
    for wave, (name, axes) in enumerate(zip(WAVES, changes, strict=True)):
        found = [earth.speed_km_s(wave, earth.shell_at(radii_km), radii_km) for earth in earths]
        for at, (model, speed) in enumerate(zip(models, found, strict=True)):
            label = None if wave else s.literal(os.path.basename(os.fspath(model).rstrip("/")))
            speeds.plot(speed, depths_km, color=s.COLOURS[at % len(s.COLOURS)], label=label)
            axes.plot(speed - found[0], depths_km, color=s.COLOURS[at % len(s.COLOURS)])
        # A boundary at another depth gives a spike that would hide the rest.
        limit = 1.5 * s.symmetric_limit(np.subtract(found, found[0]))
        axes.set(xlabel=f"difference in {name} speed (km/s)", xlim=(-limit, limit))
    speeds.set(xlabel="speed (km/s)", ylabel="depth (km)", ylim=depth_km[::-1])
    speeds.legend()
    return figure
