"""The settings of the amplitude method."""

from typing import Annotated, Literal

from pydantic import Field

from ttdist.core.settings import InputPath, Section, setting


class Amplitudes(Section):
    """Amplitude curves, station terms and magnitudes."""

    method: Literal["likelihood", "least-squares"] = setting("likelihood", "Allow for thresholds, or ignore them")
    thresholds: InputPath = setting("", "A CSV of station thresholds, or lilwall for the paper's; by default estimated")
    min_mb: float = setting(5.0, "Smallest reported mb of a selected event")
    max_mb: float = setting(6.0, "Largest")
    depth_ranges_km: tuple[tuple[float, float], ...] = setting(
        ((0, 50), (50, 150), (150, 250), (300, 500), (500, 700)),
        "A curve for each; the first gives the station terms",
        min_length=1,
    )
    events_per_region: tuple[Annotated[int, Field(ge=0)], ...] = setting(
        (3, 5, 5, 10, 10), "The largest events kept in each of 400 regions, by depth range; 0 keeps all", min_length=1
    )
    final_events_per_region: int = setting(12, "The same for the final station terms", ge=0)
    max_period_s: float = setting(3.0, "Longer periods are left out", gt=0)
    min_station_readings: int = setting(5, "Selected readings a station needs for a term", ge=1)
    min_threshold_readings: int = setting(30, "Readings a station needs for its own threshold", ge=10)
    threshold_years: int = setting(6, "Length of the periods for which thresholds are estimated", ge=1)
    floor: float = setting(0.01, "Added to the density, times its peak, against gross errors", ge=0, lt=1)
    baseline: Literal["gutenberg-richter", "veith-clawson"] = setting("gutenberg-richter", "Standard curve of mb")


SECTIONS = {"amplitudes": Amplitudes}
