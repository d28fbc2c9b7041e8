"""The settings of the source-region corrections."""

from typing import Annotated

from pydantic import Field

from ttdist._settings import setting
from ttdist.methods.settings import Selection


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


SECTIONS = {"source_regions": SourceRegions}
