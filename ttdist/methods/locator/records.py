"""The records that the locator's kernels share."""

import numpy as np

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
