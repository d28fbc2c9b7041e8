"""One sheet of figures for an event, and one for a station."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse

from ttdist.earth.constants import KM_PER_DEG
from ttdist.earth.geodesy import displace, distance_azimuth, geographic, unit_vectors
from ttdist.earth.topography import topography_km
from ttdist.methods.locator.codes import Use
from ttdist.report import style as s
from ttdist.report.event_account import explain_event
from ttdist.report.explanation import Explanation
from ttdist.report.lookup import Lookup
from ttdist.report.station_account import explain_station

# Each family of phases: how its names begin, and its colour. The first that fits counts.
_FAMILIES = {
    "depth phases": ("[ps]", s.VERMILION),
    "PKP": ("PK", s.GREEN),
    "P": ("P(n|g|b|dif)?$", s.BLUE),
    "S": ("S(n|g|b|dif)?$|Lg", s.ORANGE),
    "others": ("", s.PURPLE),
}
_MAP_CELLS = 200
_RUNNING = 15


def event_sheet(results: s.Source, event_id: str) -> Figure:
    """An event's shift and ellipse, its stations, its residuals by distance and azimuth, and its fit against depth."""
    return draw_event(explain_event(Lookup(s.opened(results)), str(event_id)))


def station_sheet(results: s.Source, station: str) -> Figure:
    """A station's residuals by azimuth and through time, with its learned terms and any clock faults."""
    return draw_station(explain_station(Lookup(s.opened(results)), str(station)))


def _identified(found: Explanation) -> pd.DataFrame:
    readings = found.tables["readings"]
    if "fault_residual_s" in readings:
        phase = readings["phase"].where(readings["fault_residual_s"].isna(), "P")
        residual_s = readings["residual_s"].astype(float).fillna(readings["fault_residual_s"])
        readings = readings.assign(phase=phase, residual_s=residual_s)
    readings = readings[readings["residual_s"].notna() & (readings["use"] != Use.DUPLICATE.text)]
    if readings.empty:
        raise s.NothingToDrawError(f"{found.title}: there is nothing to draw, as no reading has a residual")
    phases = readings["phase"].astype(str)
    family = np.select([phases.str.match(start).to_numpy(bool) for start, _ in _FAMILIES.values()], list(_FAMILIES), "")
    return readings.assign(family=family)


def _draw_residuals(axes: Axes, readings: pd.DataFrame, along: str, label: str) -> None:
    """Those beyond the frame stand on its edge as triangles."""
    limit_s = float(np.clip(1.3 * readings["residual_s"].abs().quantile(0.97), 2, 12))
    size = min(5.0, s.marker_size(4 * len(readings)) ** 0.5 + 0.5)
    kinds = [readings["family"], readings["use"] == Use.USED.text, readings["residual_s"].abs() > limit_s]
    for (family, used, beyond), rows in readings.groupby(kinds):
        style: dict[str, Any] = {"color": _FAMILIES[family][1], "markerfacecolor": None if used else "none"}
        shown_s = rows["residual_s"].clip(-limit_s, limit_s).to_numpy()
        axes.plot(
            rows[along].to_numpy(), shown_s, "^" if beyond else "o", markersize=size, markeredgewidth=0.6, **style
        )
    axes.axhline(0, color=s.GREY, linewidth=0.5)
    axes.set(xlabel=label, ylabel="residual (s)", ylim=(-1.05 * limit_s, 1.05 * limit_s))


def _legend(figure: Figure, readings: pd.DataFrame, *more: Any) -> None:
    marks = [
        (name, colour, "o", colour) for name, (_, colour) in _FAMILIES.items() if (readings["family"] == name).any()
    ]
    marks += [("not used", s.GREY, "o", "none"), ("off the scale", s.GREY, "^", s.GREY)]
    handles = [Line2D([], [], ls="", label=name, color=edge, marker=mark, mfc=face) for name, edge, mark, face in marks]
    figure.legend(
        handles=[*handles, *more],
        loc="lower center",
        ncols=len(handles) + len(more),
        frameon=False,
        handletextpad=0.2,
        columnspacing=1.0,
    )


def _draw_shift(axes: Axes, event: pd.Series) -> None:
    ends = (unit_vectors(event[f"{prefix}latitude"], event[f"{prefix}longitude"]) for prefix in ("", "reported_"))
    distance_deg, azimuth_deg = distance_azimuth(*ends)
    east_km, north_km = (
        KM_PER_DEG * distance_deg * np.array([np.sin(np.radians(azimuth_deg)), np.cos(np.radians(azimuth_deg))])
    )
    if np.isfinite(event["major_km"]):
        sizes_km, angle = (2 * event["major_km"], 2 * event["minor_km"]), 90 - event["major_azimuth_deg"]
        axes.add_artist(Ellipse((0, 0), *sizes_km, angle=angle, facecolor="#dcebf5", edgecolor=s.BLUE))
    axes.plot([east_km, 0], [north_km, 0], color=s.GREY, linewidth=1)
    axes.plot(east_km, north_km, "s", color=s.GREY, label="reported")
    axes.plot(0, 0, "*", color="black", markersize=11, label="new")
    reach_km = 1.3 * np.nanmax([event["major_km"], event["shift_km"], 0.5])
    axes.set(xlim=(-reach_km, reach_km), ylim=(-reach_km, reach_km), aspect=1, xlabel="east (km)", ylabel="north (km)")
    axes.set_title("Shift and 90 % ellipse", y=1)
    axes.legend(loc="upper left" if east_km > 0 else "upper right", frameon=False, handletextpad=0.1)


def _draw_stations(axes: Axes, event: pd.Series, readings: pd.DataFrame) -> None:
    """Azimuthal equidistant, about the epicentre."""
    reach_deg = min(180.0, 1.08 * readings["distance_deg"].max() + 0.05)
    east, north = np.meshgrid(*[np.linspace(-reach_deg, reach_deg, _MAP_CELLS)] * 2)
    centre, away_deg = unit_vectors(event["latitude"], event["longitude"]), np.hypot(east, north)
    latitude, longitude = geographic(displace(centre, away_deg, np.degrees(np.arctan2(east, north))))
    land = (
        topography_km()[np.minimum((latitude + 90) * 3, 539).astype(int), ((longitude + 180) * 3).astype(int) % 1080]
        > 0
    )
    shade = np.where(away_deg > reach_deg, 1.0, np.where(land, 0.8, 0.95))
    axes.imshow(shade, "gray", vmin=0, vmax=1, origin="lower", extent=(-reach_deg, reach_deg, -reach_deg, reach_deg))
    stations = (
        readings.assign(used=readings["use"] == Use.USED.text)
        .sort_values("used")
        .drop_duplicates("station", keep="last")
    )
    for used, rows in stations.groupby("used"):
        distance, azimuth = rows["distance_deg"].to_numpy(), np.radians(rows["azimuth_deg"].to_numpy())
        style: dict[str, Any] = {
            "markersize": 3 if len(stations) > 150 else 5,
            "markerfacecolor": None if used else "none",
        }
        axes.plot(
            distance * np.sin(azimuth), distance * np.cos(azimuth), "v", color=s.BLUE, markeredgewidth=0.5, **style
        )
    axes.plot(0, 0, "*", color="black", markersize=11)
    axes.set(xticks=[], yticks=[], frame_on=False, xlabel=f"north is up; the edge is {reach_deg:.3g}° away")
    axes.set_title(f"Stations (gap {event['gap_deg']:.0f}°)", y=1)


def _draw_depth_fit(axes: Axes, event: pd.Series, fit: pd.DataFrame) -> None:
    peaks, error_km = fit[fit["peak"]], np.nan_to_num(event["depth_error_km"])
    deepest_km = np.nanmax(
        [50, event["depth_km"], event["reported_depth_km"], *peaks["depth_km"][peaks["log_likelihood"] > -100]]
    )
    axes.plot(fit["log_likelihood"].to_numpy(), fit["depth_km"].to_numpy(), color="black", linewidth=1)
    axes.plot(
        peaks["log_likelihood"].to_numpy(),
        peaks["depth_km"].to_numpy(),
        "D",
        color=s.VERMILION,
        markersize=5,
        label="peaks",
    )
    axes.axhspan(event["depth_km"] - error_km, event["depth_km"] + error_km, color="#dcebf5")
    axes.axhline(event["depth_km"], color=s.BLUE, linewidth=1, label="new")
    axes.axhline(event["reported_depth_km"], color=s.GREY, linestyle="--", linewidth=1, label="reported")
    lowest = min(-5.0, fit["log_likelihood"][fit["depth_km"] <= 1.5 * deepest_km].min())
    axes.set(
        xlim=(1.05 * lowest, -0.06 * lowest), ylim=(1.5 * deepest_km, 0), xlabel="log likelihood", ylabel="depth (km)"
    )
    axes.set_title("Fit against depth", y=1)
    axes.legend(loc="lower right", frameon=False, handlelength=1.2)


def draw_event(found: Explanation) -> Figure:
    event, readings = found.tables["event"].iloc[0], _identified(found)
    # Fixed places, as a layout engine would take longer than all the rest.
    figure, top = Figure((11, 7.6)), (0.53, 0.255, 0.369)
    _draw_shift(figure.add_axes((0.065, *top)), event)
    _draw_stations(figure.add_axes((0.37, *top)), event, readings)
    _draw_depth_fit(figure.add_axes((0.725, *top)), event, found.tables["depth_fit"])
    _draw_residuals(figure.add_axes((0.065, 0.125, 0.42, 0.31)), readings, "distance_deg", "distance (°)")
    by_azimuth = figure.add_axes((0.56, 0.125, 0.42, 0.31), xlim=(0, 360), xticks=range(0, 361, 90))
    _draw_residuals(by_azimuth, readings, "azimuth_deg", "azimuth from the event (°)")
    _legend(figure, readings)
    figure.suptitle(s.literal(f"Event {event['event_id']}, {event['time']:%Y-%m-%d %H:%M:%S} UTC, {event['status']}"))
    return figure


def draw_station(found: Explanation) -> Figure:
    readings, figure = _identified(found), Figure((11, 7))
    # With the learned terms put back, the dots show the delays that those terms follow.
    learned = bool(readings["correction_s"].abs().max() > 0)
    readings["residual_s"] += readings["correction_s"].fillna(0)
    by_azimuth = figure.add_axes((0.065, 0.59, 0.915, 0.34), xlim=(0, 360), xticks=range(0, 361, 45))
    by_time = figure.add_axes((0.065, 0.14, 0.915, 0.34))
    _draw_residuals(by_azimuth, readings, "station_azimuth_deg", "azimuth from the station (°)")
    _draw_residuals(by_time, readings, "time", "time (UTC)")
    first = readings[readings["family"] == "P"].sort_values("time")
    marks: list[Any] = []
    if learned:
        far = first[first["distance_deg"] >= 30]
        means = far.groupby(far["station_azimuth_deg"] // 10)[["station_azimuth_deg", "correction_s"]].mean()
        marks += by_azimuth.plot(*means.to_numpy().T, "k_", markersize=14, markeredgewidth=2, label="learned for P")
        for axes in (by_azimuth, by_time):
            axes.set_ylabel("residual before learned terms (s)")
    if len(first) >= 2 * _RUNNING:
        running_s = first["residual_s"].rolling(max(_RUNNING, len(first) // 50), center=True).median()
        marks += by_time.plot(first["time"].to_numpy(), running_s.to_numpy(), color="black", label="median of P")
    for at, fault in enumerate(found.tables["clock_faults"].itertuples()):
        span = by_time.axvspan(fault.start, fault.end, color=s.VERMILION, alpha=0.2, label="clock fault")
        by_time.text(fault.start, 1.02, f"{fault.offset_s:+.1f} s", transform=by_time.get_xaxis_transform())
        marks += [span] * (at == 0)
    by_time.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    _legend(figure, readings, *marks)
    figure.suptitle(s.literal(found.title))
    return figure
