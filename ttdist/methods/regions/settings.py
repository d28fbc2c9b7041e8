"""The settings of the source-region corrections."""

from typing import Annotated

from pydantic import Field

from ttdist.core.settings import setting
from ttdist.methods.settings import Selection

Cells = tuple[Annotated[str, Field(pattern=r"^(P|S|PKPab|PKPbc|PKPdf|PcP-P|SKS|SKKS-SKS)(:\d{1,3}(-\d{1,3})?)?$")], ...]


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
    accept_cells: Cells = setting((), "Cells to keep though thin or near another branch, such as PcP-P:43-45")
    reject_cells: Cells = setting((), "Cells to leave out of the summary curves, such as S, P:98 or PKPab:170-179")


SECTIONS = {"source_regions": SourceRegions}
