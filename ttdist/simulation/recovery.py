"""How well results recover a simulation's truth."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ttdist.earth.constants import KM_PER_DEG
from ttdist.earth.geodesy import distance_azimuth, unit_vectors
from ttdist.methods.numerics.statistics import rms
from ttdist.methods.teleseismic import (
    is_teleseismic,
)
from ttdist.methods.time_terms.station_terms import coefficients_of


def location_errors(events: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """For each located event: its errors and those of its reported origin, and whether the ellipse holds the truth."""
    both = events[events["status"] != "skipped"].merge(truth, on="event_id", suffixes=("", "_true"))
    found, true, reported = (
        unit_vectors(both[name.format("latitude")], both[name.format("longitude")])
        for name in ("{}", "{}_true", "reported_{}")
    )
    distance_deg, azimuth_deg = distance_azimuth(found, true)
    off_km, angle = distance_deg * KM_PER_DEG, np.radians(azimuth_deg - both["major_azimuth_deg"])
    return both.assign(
        epicentre_off_km=off_km,
        reported_off_km=distance_azimuth(reported, true)[0] * KM_PER_DEG,
        depth_off_km=both["depth_km"] - both["depth_km_true"],
        reported_depth_off_km=both["reported_depth_km"] - both["depth_km_true"],
        inside=np.hypot(off_km * np.cos(angle) / both["major_km"], off_km * np.sin(angle) / both["minor_km"]) <= 1,
    )


def station_term_errors_s(terms: pd.DataFrame, truth: pd.DataFrame, min_windows: int) -> tuple[float, float]:
    """Rms errors of the static terms, on a common baseline, and of the azimuthal coefficients that were fitted."""
    covered = terms[terms["windows"] >= min_windows]
    off = coefficients_of(covered) - coefficients_of(truth.set_index("station").loc[covered["station"]])
    fitted = np.repeat(covered[["a1_s", "a2_s"]].notna().to_numpy(), 2, axis=1)
    return (float(off[:, 0].std()) if len(covered) else np.nan), rms(off[:, 1:][fitted])


def _teleseismic(curve: pd.DataFrame) -> pd.DataFrame:
    return curve[is_teleseismic(curve["distance_deg"])]


def curve_error_s(curves: pd.DataFrame, truth: pd.DataFrame, column: str = "observed_s") -> float:
    """Rms error of the P curve of all events at 30-90 degrees, on a common baseline."""
    cells = curves.query("phase == 'P' and event_class == 'all'").merge(_teleseismic(truth))
    return float((cells[column] - cells["model_s"] - cells["anomaly_s"]).std(ddof=0))


def recovery(table: Callable[[str], pd.DataFrame], truth: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    """The errors of the results of `all`, whose tables `table` reads by name."""
    errors = location_errors(table("events"), truth["events"])
    medians = errors[["epicentre_off_km", "reported_off_km", "depth_off_km", "reported_depth_off_km"]].abs().median()
    static_s = station_term_errors_s(table("station_terms"), truth["stations"], 9)[0]
    shallow = (
        table("amplitude_curves")
        .query("depth_min_km == 0 and distance_deg <= 95")
        .merge(truth["amplitude_curve"], on="distance_deg")
    )
    sizes = table("magnitudes").merge(truth["events"], on="event_id")
    mb_off = sizes["mb_x"] - sizes["mb_y"]
    return {
        "events located": f"{len(errors):,} of {len(truth['events']):,}",
        "epicentre error, median": "{:.1f} km (reported: {:.1f} km)".format(*medians[:2]),
        "depth error, median": "{:.1f} km (reported: {:.1f} km)".format(*medians[2:]),
        "truth inside the 90 % ellipse": f"{100 * errors['inside'].mean():.0f} %",
        "P curve error, rms": f"{curve_error_s(table('curves'), truth['curve'], 'smoothed_s'):.2f} s "
        f"(planted: {rms(_teleseismic(truth['curve'])['anomaly_s']):.2f} s)",
        "static station term error, rms": f"{static_s:.2f} s (planted: {truth['stations']['a0_s'].std():.2f} s)",
        "amplitude curve error, rms": f"{rms(shallow['correction_x'] - shallow['correction_y']):.2f}",
        "mb error, median": f"{mb_off.abs().median():.2f} (bias: {mb_off.mean():+.2f})",
    }
