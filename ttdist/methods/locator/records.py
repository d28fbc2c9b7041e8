"""The records that the locator's kernels share, and their codes."""

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.phases import IS_CORE_PHASE, RECEIVER_WAVE

# Station, patch and region corrections come in three kinds, by the wave that arrives.
PATH_KINDS = ("P", "S", "PKP")
PATH_KIND = np.where(RECEIVER_WAVE == 1, 1, np.where(IS_CORE_PHASE, 2, 0))

ORIGIN = ("x", "y", "z", "depth_km", "time_s")
STATION = np.dtype(
    [("x", "f8"), ("y", "f8"), ("z", "f8"), ("elevation_km", "f8"), ("spread", "f8"), ("cell", "i8"), ("rank", "i8")]
)

# An event as given to the locator. `time_s` and every pick's time count from the reported origin time.
START = np.dtype(
    [
        *[(name, "f8") for name in ORIGIN],
        ("reported_km", "f8"),  # a reported depth that is evidence, and no default; else 0
        ("seed", "u8"),
        ("wanted", "?"),
        ("explosion", "?"),
        ("depth_given", "?"),  # by the user
        ("usual_depth", "?"),  # start from the depth that is usual there, not from `depth_km`
        ("close", "?"),  # an earlier solution, which needs only a small step if the depth is held
        ("narrow", "?"),  # trust the epicentre, and follow the largest group of picks that agree there
    ],
    align=True,
)

# One onset at one station, while its event is solved.
ONSET = np.dtype(
    [
        *[(name, "f8") for name in ("x", "y", "z", "elevation_km", "time_s", "spread", "precision_weight")],
        *[(name, "f8") for name in ("uncertainty_s", "back_azimuth_deg", "observed_slowness")],
        *[(name, "f8") for name in ("distance_deg", "cos_azimuth", "sin_azimuth")],
        *[(name, "f8") for name in ("fixed_s", "learned_s", "residual_s", "slowness", "dtdh")],
        *[(name, "f8") for name in ("sigma_s", "prior_weight", "weight")],
        *[(name, "i4") for name in ("row", "place", "cell", "hint", "phase", "name", "use", "order", "group")],
    ],
    align=True,
)

# The trial hypocentre and what is known about it.
STATE = np.dtype(
    [
        *[(name, "f8") for name in ("x", "y", "z", "depth_km", "time_s", "scale", "most_scale", "ground_km")],
        # The prior on depth as a Gaussian, in the units of the normal equations.
        *[(name, "f8") for name in ("anchor_km", "anchor_weight")],
        # The error that the rivals of a depth call for: those among the depth phases, and those under the prior.
        *[(name, "f8") for name in ("ambiguity_km", "prior_ambiguity_km")],
        ("seed", "u8"),
        ("free", "i8"),  # how many of time, north, east and depth are solved for
        ("directions", "i8"),  # back azimuths that take part
        ("trust_names", "?"),
        ("stacked", "?"),  # the depth phases agree on a depth
    ],
    align=True,
)

SOLUTION = np.dtype(
    [
        *[(name, "f8") for name in ORIGIN],
        *[(name, "f8") for name in ("time_error_s", "depth_error_km", "major_km", "minor_km", "major_azimuth_deg")],
        *[(name, "f8") for name in ("epicentre_error_km", "rms_s", "nearest_deg", "gap_deg", "secondary_gap_deg")],
        *[(name, "f8") for name in ("teleseismic_gap_deg", "teleseismic_secondary_gap_deg")],
        ("picks_off_s", "f8"),  # for a skipped event whose picks lie hours from its origin, their median delay
        *[(name, "i8") for name in ("used_count", "station_count", "teleseismic_count", "depth_phase_count")],
        *[(name, "i8") for name in ("quadrants", "outcome", "flaw", "evaluations", "depth_source", "doubtful")],
        ("score", "f8"),  # log probability, to compare solutions from several starts
        *[(name, "f8") for name in ("formal_depth_error_km", "formal_major_km", "formal_minor_km")],
    ]
)

# What the locator says of each reading. `phase` is the table it was matched to, `name` the branch within it.
FIT = np.dtype(
    [
        *[(name, "f4") for name in ("distance_deg", "azimuth_deg", "surface_deg", "residual_s", "learned_s")],
        *[(name, "f4") for name in ("weight", "sigma_s", "slowness")],
        *[(name, "i1") for name in ("phase", "name", "use")],
    ],
    align=True,
)

USES = (
    "used",
    "residual too large",
    "phase or distance not used for location",
    "repeats another report",
    "no phase fits",
    "phase not predicted",
    "not an onset",
    "no position for the station",
    "flagged in the file",
    "event not located",
    "during a clock fault",
    "over two hours from the origin time",
)
USED, OUTLIER, NOT_DEFINING, DUPLICATE, UNIDENTIFIED, UNPREDICTED, NO_ONSET, NO_POSITION, FLAGGED, UNLOCATED = range(10)
CLOCK_FAULT, FAR_IN_TIME = 10, 11

# The reason of each outcome. Those from NOT_SELECTED on have no solution.
OUTCOMES = (
    "depth resolved",
    "depth not resolved, so held at the start",
    "depth reached the surface or the sea floor, so held there",
    "depth reached the bottom of the tables, so held there",
    "held by the settings",
    "reported as an explosion, so depth held",
    "depth not resolved, so set by the prior",
    "depth given by the user",
    "not selected",
    "no reported epicentre, and no first arrival to start from",
    "no usable readings",
    "fewer than 4 usable readings",
    "readings at fewer than 3 stations",
    "the stations' geometry does not fix the epicentre",
    "too few teleseismic first arrivals",
    "teleseismic azimuthal gap too large",
    "teleseismic secondary gap too large",
    "deleted or rejected in the bulletin",
)
FREE, UNRESOLVED, AT_SURFACE, AT_BOTTOM, HELD, EXPLOSION, BY_PRIOR, GIVEN, NOT_SELECTED = range(9)
NO_START, NO_READINGS, FEW_READINGS, FEW_STATIONS, SINGULAR, FEW_TELESEISMIC, GAP, SECONDARY_GAP = range(9, 17)
WITHDRAWN = 17

DEPTH_SOURCES = ("", "depth phases", "near stations", "distant stations", "prior", "given", "held", "group")
FROM_DEPTH_PHASES, FROM_NEAR, FROM_DISTANT, FROM_PRIOR, FROM_USER, FROM_HOLDING, FROM_GROUP = range(1, 8)

# A flaw makes a solution poor.
FLAWS = (
    "",
    "large epicentre error",
    "did not converge",
    "most first arrivals do not fit",
    "a first arrival precedes the origin",
    "a distant solution fits as well",
    "far from the start, on few readings that do not all fit",
)
SOUND, LARGE_ERROR, UNCONVERGED, MISFIT, ACAUSAL, AMBIGUOUS, STRAYED = range(7)

STATUSES = ("free", "fixed_depth", "poor", "skipped")


def status_of(solutions: Array) -> Array:
    """Each solution's index into STATUSES."""
    outcome = solutions["outcome"]
    return np.select([outcome >= NOT_SELECTED, solutions["flaw"] != SOUND, outcome != FREE], [3, 2, 1], 0)


def is_sound(solutions: Array) -> Array:
    return (solutions["outcome"] < NOT_SELECTED) & (solutions["flaw"] == SOUND)
