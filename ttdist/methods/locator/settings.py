"""The settings of the locator."""

from typing import Annotated, Literal

from pydantic import Field

from ttdist.core.settings import InputPath, Section, setting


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
    depth_prior: bool = setting(
        True, "Weigh each depth by what is usual in its crust, oceanic plate or slab; EHB's identification never does"
    )
    depths: InputPath = setting("", "A CSV of event_id, depth_km and optionally depth_error_km: these depths are held")
    hold: Literal["none", "depth", "hypocentre", "origin"] = setting(
        "none", "Hold the depth; also the epicentre; or also the origin time"
    )
    depth_km: Annotated[float, Field(ge=0, le=800)] | None = setting(
        None, "Start from this depth, not the reported one"
    )
    default_depth_km: float = setting(10.0, "Without the prior, the depth of an event that reports none", ge=0, le=800)
    max_depth_error_km: float = setting(15.0, "A depth with a larger standard error is not resolved", gt=0)
    max_epicentre_error_km: float = setting(35.0, "A solution with a larger standard error is poor", gt=0)
    min_teleseismic: int = setting(0, "Skip events with fewer first arrivals beyond 30 degrees", ge=0)
    max_gap_deg: float = setting(360.0, "Skip events whose teleseismic gap is not under this", gt=0, le=360)
    max_secondary_gap_deg: float = setting(360.0, "The same for the secondary gap; ISC-EHB uses 180", gt=0, le=360)
    seed: int = setting(0, "Joins the event's id to seed the random draw", ge=0, lt=2**31)


SECTIONS = {"locate": Locate}
