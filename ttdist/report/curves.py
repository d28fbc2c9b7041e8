"""Figures of travel-time curves and the Earth model."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ttdist.core.types import Array
from ttdist.earth.constants import DATA, RADIUS_KM
from ttdist.earth.model import WAVES, Model
from ttdist.earth.surface_rays import surface_times, surface_tracer
from ttdist.methods.inversion.solver import legs_of
from ttdist.report import style as s


def _reference_s(model: Model, phase: str, distance_deg: pd.Series) -> Array:
    tracer = surface_tracer(model)
    legs = [surface_times(tracer, name, distance_deg.to_numpy(float)).time_s for name in legs_of(phase) or ()]
    return legs[0] - sum(legs[1:])


def summary_curves(results: s.Source) -> Figure:
    """Summary times with standard errors, against the starting model and the published curves of 1983 and 1993.

    Each curve has its own baseline, so compare their shapes.
    """
    curves, model = s.rows(results, "curves"), s.opened(results)._model("start")
    published = {
        "1983, class I": (
            pd.read_csv(DATA / "da83_p_times.csv").query("event_class == 'I'").assign(phase="P"),
            s.PURPLE,
            "--",
        ),
        "1993": (pd.read_csv(DATA / "md93_summary_times.csv"), "black", "-"),
    }
    regional = (curves["phase"] == "P") & (curves["distance_deg"] < 25)
    groups = list(curves.groupby(curves["phase"].mask(regional, "P, regional"), sort=False))
    groups.sort(key=lambda group: group[0] != "P")
    figure, panels = s.new_figure(len(groups), 2, 2.9 if len(groups) > 2 else 4)
    for axes, (title, table) in zip(panels, groups, strict=True):
        phase = table["phase"].iloc[0]
        for name, colour in (("I", s.ORANGE), ("II", s.GREEN), ("all", s.BLUE)):
            cells = table[table["event_class"] == name]
            if len(cells):
                off_s = cells["observed_s"] - _reference_s(model, phase, cells["distance_deg"])
                errors = cells["error_s"] if name == "all" else None
                label = "all events" if name == "all" else f"class {name}"
                axes.errorbar(
                    cells["distance_deg"],
                    off_s,
                    errors,
                    fmt="o" if name == "all" else ".",
                    color=colour,
                    markersize=3,
                    linewidth=0.7,
                    label=label,
                )
        for label, (theirs, colour, dashes) in published.items():
            cells = theirs[
                (theirs["phase"] == phase)
                & theirs["distance_deg"].between(table["distance_deg"].min(), table["distance_deg"].max())
            ]
            if len(cells):
                off_s = cells["observed_s"] - _reference_s(model, phase, cells["distance_deg"])
                axes.plot(
                    cells["distance_deg"],
                    off_s.mask(cells["distance_deg"].diff() > 3),
                    dashes,
                    color=colour,
                    linewidth=0.9,
                    label=label,
                )
        axes.axhline(0, color=s.GREY, linewidth=0.5)
        axes.set(title=title, xlabel="distance (°)", ylabel="time \N{MINUS SIGN} model (s)")
    figure.suptitle(f"Summary times against {s.literal(model.name)}")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def velocity_model(results: s.Source) -> Figure:
    """The new model and its change from the start, with standard errors at the resolved nodes."""
    nodes, found = s.rows(results, "model_parameters", "resolved and wave != ''"), s.opened(results)
    model, start = found._model("model"), found._model("start")
    figure, (speeds, *changes) = s.new_figure(3, 3, 5.5, sharey=True)
    shells = np.arange(len(start.fluid))[:, None]
    radii = np.linspace(start.radii_km[:-1], start.radii_km[1:], 25, axis=1)
    depth = (RADIUS_KM - radii).ravel()
    for wave, (name, axes, colour) in enumerate(zip(WAVES, changes, s.COLOURS, strict=False)):
        new, old = (shown.speed_km_s(wave, shells, radii).ravel() for shown in (model, start))
        speeds.plot(new, depth, color=colour, label=name)
        axes.plot(new - old, depth, color=colour)
        shown = nodes[nodes["wave"] == name]
        axes.errorbar(
            shown["value"] - shown["start"],
            RADIUS_KM - shown["radius_km"],
            xerr=shown["error"],
            fmt="o",
            color="black",
            markersize=3,
            linewidth=0.8,
        )
        axes.axvline(0, color=s.GREY, linewidth=0.5)
        axes.locator_params("x", nbins=4)
        axes.set_xlabel(f"change of {name} speed (km/s)")
    speeds.set(xlabel="speed (km/s)", ylabel="depth (km)", ylim=(RADIUS_KM, 0))
    speeds.legend()
    cmb_km, icb_km = model.radii_km[list(model.core_boundaries)]
    figure.suptitle(f"Model against {s.literal(start.name)}; core radii {cmb_km:.1f} and {icb_km:.1f} km")
    return figure


def model_fit(results: s.Source) -> Figure:
    """The inverted times against the starting and the new model."""
    groups = list(s.rows(results, "fit").groupby("phase", sort=False))
    figure, panels = s.new_figure(len(groups), 3, 2.8)
    for axes, (phase, times) in zip(panels, groups, strict=True):
        for column, marker, colour, label in (
            ("start_s", "x", s.ORANGE, "start"),
            ("computed_s", "o", s.BLUE, "new model"),
        ):
            axes.plot(
                times["distance_deg"],
                times["observed_s"] - times[column],
                marker,
                color=colour,
                markersize=3,
                label=label,
            )
        axes.axhline(0, color=s.GREY, linewidth=0.5)
        axes.set(title=s.literal(str(phase)), xlabel="distance (°)", ylabel="residual (s)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
