"""The records that pass between the steps of the relative relocation."""

import numpy as np

from ttdist.methods.locator.records import ORIGIN

_ORIGIN = [(name, "f8") for name in ORIGIN]

# An event in a group, at its single solution. `covariance_km2` is north then east, and NaN if it has no solution.
MEMBER = np.dtype(
    [
        *_ORIGIN,
        ("covariance_km2", "f8", (2, 2)),
        ("depth_error_km", "f8"),
        ("blend", "f8"),  # its say in the event's final place: 1 at home, and less in a group that borrows it
        *[(name, "i8") for name in ("event", "group")],
        *[(name, "?") for name in ("home", "held", "resolved")],
    ]
)

# A reading, as the locator takes it and as it last identified it. At first `member` is the event's row.
READING = np.dtype(
    [
        *[(name, "i4") for name in ("member", "row", "place")],
        *[(name, "f4") for name in ("time_s", "prior_weight", "sigma_s")],
        ("path_s", "f4", 3),
        ("details", "f4", 2),
        *[(name, "i1") for name in ("hint", "precision", "excluded", "phase")],
    ]
)

# The travel time of `one` minus that of `other`, each counted from its reported origin time.
PAIR = np.dtype([("one", "i8"), ("other", "i8"), ("place", "i4"), ("phase", "i1"), ("time_s", "f8"), ("weight", "f4")])

# A member's solution in its group. The errors are relative to the group's mean.
SOLVED = np.dtype(
    [
        *_ORIGIN,
        ("covariance_km2", "f8", (2, 2)),
        *[(name, "f8") for name in ("depth_error_km", "time_error_s", "pair_rms_s")],
        *[(name, "i8") for name in ("pairs", "pair_stations")],
        *[(name, "?") for name in ("depth_free", "converged")],
    ]
)

# `key` is place * KEYS + phase.
KEYS = 64
TERM = np.dtype([("group", "i4"), ("key", "i8"), ("count", "i4"), ("correction_s", "f4"), ("spread_s", "f4")])
