"""The settings of the time terms."""

from typing import Annotated, Literal

from pydantic import Field

from ttdist.core.settings import InputPath, setting
from ttdist.methods.settings import Selection


class TimeTerms(Selection):
    """Travel-time curves and azimuthal station terms."""

    method: Literal["joint", "cycle"] = setting("joint", "Solve the whole system, or follow the 1983 paper's cycle")
    iterations: int = setting(12, "Most rounds of relocation", ge=1)
    tolerance_s: float = setting(0.02, "Stop when the rms change is under this", ge=0)
    min_per_quadrant: int = setting(5, "Readings that cover a quadrant", ge=1)
    equal_quadrants: bool = setting(False, "Give each azimuth quadrant the same total weight")
    min_per_window: int = setting(5, "Readings that a 20-degree azimuth window needs", ge=1)
    min_windows: tuple[int, int, int] = setting((2, 9, 14), "Windows needed for the static, first and second term")
    prior_s: Annotated[float, Field(ge=1e-6, le=1e6)] | None = setting(
        None, "Prior standard deviation of a station's coefficients in the joint solution; by default from the network"
    )
    subduction_polygons: InputPath = setting(
        "", "A GeoJSON file of the class II areas, instead of the built-in regions"
    )
    clock_faults: bool = setting(True, "Find clock faults and keep them out of the terms")
    min_clock_offset_s: float = setting(1.0, "Smallest offset reported as a clock fault", gt=0)


SECTIONS = {"time_terms": TimeTerms}
