"""The settings that several methods share."""

from ttdist.core.settings import Section, setting


class Earth(Section):
    """The predictor."""

    model: str = setting(
        "ak135", "A built-in model, a model file, or results with a model; a crust lies on ak135, or as in crust.nd+sp6"
    )
    ellipticity: bool = setting(True, "Correct for ellipticity")
    elevation: bool = setting(True, "Correct for station elevation")
    bounce_points: bool = setting(True, "Correct surface reflections for topography and water, and predict pwP")
    topography: str = setting("", "A netCDF grid of heights in m to use instead of the built-in one")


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
