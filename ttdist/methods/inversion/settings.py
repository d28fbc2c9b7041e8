"""The settings of the inversion."""

from typing import Annotated

from pydantic import Field

from ttdist.core.settings import Section, setting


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


SECTIONS = {"inversion": Inversion}
