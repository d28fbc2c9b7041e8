"""The settings of the methods. Pipelines set them in TOML; each description goes into the reference."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

# Counts meet 32-bit arrays. Options that are passed on to a library may be sizes in bytes.
_LARGEST_COUNT = 2**31 - 1
_LARGEST_OPTION = 10**18


def setting(default: Any, description: str, **limits: Any) -> Any:
    return Field(default, description=description, **limits)


def _check_size(value: Any, *, passed_on: bool = False) -> None:
    if isinstance(value, Mapping):
        _check_size(list(value.values()), passed_on=True)
    elif isinstance(value, list | tuple):
        for item in value:
            _check_size(item, passed_on=passed_on)
    elif isinstance(value, int) or (passed_on and isinstance(value, float)):
        largest = _LARGEST_OPTION if passed_on else _LARGEST_COUNT
        if not abs(value) <= largest:
            raise ValueError(f"a number here may be at most {largest:,} in size")


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*")
    @classmethod
    def _of_usable_size(cls, value: Any) -> Any:
        _check_size(value)
        return value


class Earth(Section):
    """The predictor."""

    model: str = setting("ak135", "A built-in model, a .tvel, .nd or polynomial CSV file, or results with a model")
    ellipticity: bool = setting(True, "Correct for ellipticity")
    elevation: bool = setting(True, "Correct for station elevation")
    bounce_points: bool = setting(True, "Correct surface reflections for topography and water, and predict pwP")
    topography: str = setting("", "A netCDF grid of heights in m to use instead of the built-in one")


class Locate(Section):
    """The locator."""

    phases: Literal["all", "ehb", "first-p", "teleseismic-p"] = setting(
        "all", "Which phases and distances define a solution"
    )
    identification: Literal["probabilistic", "ehb"] = setting(
        "probabilistic", "The most probable phase, or EHB's random draw for depth phases and the nearest for the rest"
    )
    weights: Literal["robust", "ehb", "taper"] = setting(
        "robust", "Student's t by phase and distance; EHB's windows and factors; or 1 to 3 s falling to 0.01 at 10 s"
    )
    correlated_errors: bool = setting(True, "Treat the errors of neighbouring stations as correlated")
    equal_quadrants: bool = setting(False, "Give each azimuth quadrant the same total weight")
    depth_search: bool = setting(True, "Stack the depth phases over all depths before solving")
    hold: Literal["none", "depth", "hypocentre", "origin"] = setting(
        "none", "Hold the depth; also the epicentre; or also the origin time"
    )
    depth_km: Annotated[float, Field(ge=0, le=800)] | None = setting(
        None, "Start from this depth, not the reported one"
    )
    default_depth_km: float = setting(10.0, "Depth for an event that reports none", ge=0, le=800)
    max_depth_error_km: float = setting(15.0, "A depth with a larger standard error is held", gt=0)
    max_epicentre_error_km: float = setting(35.0, "A solution with a larger standard error is poor", gt=0)
    min_teleseismic: int = setting(0, "Skip events with fewer first arrivals beyond 30 degrees", ge=0)
    max_gap_deg: float = setting(360.0, "Skip events whose teleseismic gap is not under this", gt=0, le=360)
    max_secondary_gap_deg: float = setting(360.0, "The same for the secondary gap; ISC-EHB uses 180", gt=0, le=360)
    seed: int = setting(0, "Joins the event's id to seed the random draw", ge=0, lt=2**31)


class Selection(Section):
    """Which events a method learns from."""

    max_depth_km: float = setting(50.0, "Events must be shallower than this", gt=0)
    min_readings: int = setting(30, "Stations with P at 30-90 degrees that an event needs", ge=4)
    min_per_quadrant: int = setting(1, "Readings that cover a quadrant", ge=1)
    min_quadrants: int = setting(3, "Azimuth quadrants that must be covered", ge=1, le=4)
    holdout: float = setting(
        0.2, "Share of events kept aside for the scores; the last iteration uses all", ge=0, le=0.9
    )

    @property
    def rule(self) -> str:
        return (
            f"is shallower than {self.max_depth_km:g} km and has P from {self.min_readings} stations "
            f"at 30-90 degrees in {self.min_quadrants} quadrants"
        )


class Patches(Section):
    """EHB's patch corrections."""

    iterations: int = setting(3, "Most rounds of relocation and patch medians", ge=0)
    tolerance_s: float = setting(0.02, "Stop when the rms change is under this", ge=0)
    min_windows: int = setting(9, "Azimuth windows, of 18, that a patch needs", ge=1, le=18)


class TimeTerms(Selection):
    """Travel-time curves and azimuthal station terms."""

    method: Literal["joint", "cycle"] = setting("joint", "Solve the whole system, or follow the 1983 paper's cycle")
    iterations: int = setting(12, "Most rounds of relocation", ge=1)
    tolerance_s: float = setting(0.02, "Stop when the rms change is under this", ge=0)
    min_per_quadrant: int = setting(5, "Readings that cover a quadrant", ge=1)
    equal_quadrants: bool = setting(False, "Give each azimuth quadrant the same total weight")
    min_per_window: int = setting(5, "Readings that a 20-degree azimuth window needs", ge=1)
    min_windows: tuple[int, int, int] = setting((2, 9, 14), "Windows needed for the static, first and second term")
    prior_s: float = setting(
        2.0, "Prior standard deviation of a station's coefficients in the joint solution", ge=1e-6, le=1e6
    )
    subduction_polygons: str = setting("", "A GeoJSON file of the class II areas, instead of the built-in regions")
    clock_faults: bool = setting(True, "Find clock faults and keep them out of the terms")
    min_clock_offset_s: float = setting(1.0, "Smallest offset reported as a clock fault", gt=0)


class SourceRegions(Selection):
    """Corrections by source region and station, and the summary curves."""

    iterations: int = setting(3, "Most rounds of relocation before the scores", ge=1)
    tolerance_s: float = setting(0.02, "Stop when the rms change is under this", ge=0)
    smoothing_km: Annotated[float, Field(ge=50, le=2000)] | None = setting(
        None, "Length of the exponential weight; by default chosen by cross-validation"
    )
    shrinkage: Annotated[float, Field(ge=0, le=1e12)] | None = setting(
        None, "A cell with this many readings goes halfway to its station's term; by default cross-validated"
    )
    teleseismic_only: bool = setting(
        False, "Relocate with uncorrelated P at 30-90 degrees alone, not with every first P"
    )
    min_cell_count: int = setting(30, "Readings that a cell of a summary curve needs", ge=5)


class Inversion(Section):
    """The inversion of summary curves for a model."""

    staged: bool = setting(True, "Solve for the mantle and then the core, not for all at once")
    damping: Annotated[float, Field(ge=1e-12, le=1e12)] | None = setting(
        None, "Factor on the prior's weight; by default the one that maximises the evidence"
    )
    speed_prior_km_s: float = setting(0.05, "Prior standard deviation of the speed at a node", ge=1e-12, le=1e3)
    radius_prior_km: float = setting(3.0, "Prior standard deviation of a core radius", ge=1e-12, le=1e4)
    min_resolution: float = setting(0.02, "A parameter resolved less than this stays at the start", ge=0, lt=1)
    iterations: int = setting(3, "Most rounds from bulletin to model", ge=1)
    tolerance_s: float = setting(0.02, "Stop when the fitted times change by less than this, rms", ge=0)


class Amplitudes(Section):
    """Amplitude curves, station terms and magnitudes."""

    method: Literal["likelihood", "least-squares"] = setting("likelihood", "Allow for thresholds, or ignore them")
    thresholds: str = setting("", "A CSV of station thresholds; by default they are estimated from the bulletin")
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
    baseline: Literal["gutenberg-richter", "veith-clawson"] = setting("gutenberg-richter", "Baseline of mb")
