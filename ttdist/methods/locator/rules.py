"""The locator's settings as the arrays and numbers its kernels read."""

import math
from typing import Any, NamedTuple

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.phases import CODE, FAMILIES, FAMILY_OF, PHASES
from ttdist.earth.slabs import slab_grid_km
from ttdist.methods.locator.settings import Locate
from ttdist.methods.teleseismic import (
    LAST_TELESEISMIC_DEG,
    TELESEISMIC_DEG,
)

ROBUST, WINDOW, TAPER = range(3)
_DEGREES = np.arange(181) + 0.5

# Spread of residuals in s against distance in degrees, rounded from NEIC's phase statistics (R. Buland, USGS).
# Those of regional P are lower than NEIC's, as in reviewed ISC events of 2010.
_LATE_P = ([20, 30, 90, 100], [2.2, 1.5, 1.5, 1.9])
_SPREADS_S: dict[str, tuple[list[Any], list[float]]] = {
    "firstP": ([0, 1.5, 4, 15, 20, 28, 50, 85, 100, 110], [0.8, 1.0, 1.25, 1.3, 1.25, 1.15, 1.0, 0.95, 1.5, 2.6]),
    "firstS": ([0, 1.5, 4, 15, 25, 35, 80, 100], [1.2, 1.8, 3.2, 4.6, 4.2, 3.0, 2.8, 3.6]),
    **dict.fromkeys(("Pg", "Pb"), ([0, 2, 8], [1.0, 1.5, 3.2])),
    **dict.fromkeys(("Sg", "Sb"), ([0, 2, 8], [1.5, 2.4, 5.0])),
    "Lg": ([0, 2, 8], [2.0, 3.2, 6.5]),
    **dict.fromkeys(("pP", "pwP", "sP"), _LATE_P),
    **dict.fromkeys(("PcP", "PKiKP", "PKPdf", "PKPbc"), ([0], [1.4])),
    **dict.fromkeys(("PKPab", "ScP", "pPKPdf", "pPKPbc", "pPKPab", "sPKPdf"), ([0], [2.0])),
    **dict.fromkeys(("PP", "ScS", "SKSac"), ([0], [3.0])),
    **dict.fromkeys(("sS", "SKSdf", "SKKSac"), ([0], [4.0])),
    "SS": ([0], [6.0]),
}

# The distances in degrees at which each phase defines a solution.
_DEFINING = {
    "all": {
        "firstP": [(0, 105)],
        "firstS": [(0, 80)],
        **{phase: [(0, 8)] for phase in ("Pg", "Pb", "Sg", "Sb", "Lg")},
        **{phase: [(25, 100)] for phase in ("pP", "pwP", "sP", "sS")},
        **{phase: [(0, 75)] for phase in ("PcP", "ScP", "ScS")},
        **{phase: [(0, 181)] for phase in ("PKPdf", "PKPbc", "PKPab", "PKiKP", "pPKPdf", "sPKPdf", "PP", "SKSac")},
    },
    "ehb": {
        "firstP": [(0, 100)],
        "firstS": [(0, 80)],
        "PKiKP": [(110, 140)],
        "PKPdf": [(110, 140), (150, 181)],
        **{phase: [(30, 100)] for phase in ("pP", "pwP", "sP")},
    },
    "first-p": {"firstP": [(0, 100)]},
    "teleseismic-p": {"firstP": [(int(TELESEISMIC_DEG), int(LAST_TELESEISMIC_DEG))]},
}


# The readings of a group share errors. A depth phase runs beside its direct phase, through the same anomalies, but
# the direct waves are split by where they travel: near the source, in the crust, in the uppermost mantle, or below.
LOCAL_DEG, REGIONAL_DEG = 1.2, 18
LOCAL_P, LOCAL_S, _CRUST_P, _CRUST_S, _REGIONAL_P, _REGIONAL_S, GROUPS = range(len(FAMILIES), len(FAMILIES) + 7)
# Each zone sees the source displaced by an error of its own, which no number of its readings removes.
LOCAL, REGIONAL, DISTANT, ZONES = range(4)
ZONE_OF = np.full(GROUPS, DISTANT)
ZONE_OF[LOCAL_P:], ZONE_OF[[LOCAL_P, LOCAL_S]] = REGIONAL, LOCAL
IS_DIRECT_P, IS_DIRECT_S = (np.equal(FAMILY_OF, CODE[wave]) for wave in "PS")


def _groups() -> Array:
    """[phase, degree], beyond the local distances."""
    by_family = [CODE[PHASES[family].lstrip("ps").replace("PKiKP", "PKPdf")] for family in FAMILY_OF]
    groups = np.repeat(np.array(by_family)[:, None], len(_DEGREES), axis=1)
    groups[IS_DIRECT_P, :REGIONAL_DEG], groups[IS_DIRECT_S, :REGIONAL_DEG] = _REGIONAL_P, _REGIONAL_S
    for phase in ("Pg", "Pb", "Sg", "Sb", "Lg"):
        groups[CODE[phase]] = _CRUST_P if phase[0] == "P" else _CRUST_S
    return groups


_GROUP = _groups()

# Variances shared within cells of 1.4, 5.6, 11, 22 and 45 degrees and by the whole Earth, beside 0.42 for a reading's
# own error. An event weighs these alternatives, short to long in range and weak to strong, by its own residuals.
# The last column is each one's prior probability.
_SHAPES = np.array([[0.25, 0.17, 0.07, 0.02, 0.005], [0.08, 0.12, 0.14, 0.12, 0.05], [0.04, 0.06, 0.1, 0.14, 0.17]])
PROFILES = np.array(
    [
        [*(strength * _SHAPES[shape]), 0.08, probability]
        for shape, strength, probability in (
            (1, 0.05, 0.05), (1, 0.3, 0.15), (0, 1, 0.05), (1, 1, 0.3),
            (2, 1, 0.2), (0, 5, 0.03), (1, 4, 0.14), (2, 4, 0.08),
        )
    ]
)  # fmt: skip
USUAL_PROFILE = 3


class Rules(NamedTuple):
    spread_s: Array  # [phase, degree]: of residuals, for identification
    sigma_s: Array  # [phase, degree]: for weights; 0 where the phase does not define
    group: Array  # [phase, degree]
    slabs_km: Array
    weighting: int
    draw: bool
    correlated: bool
    equal_quadrants: bool
    depth_search: bool
    depth_prior: bool
    pick_details: bool  # the file's weights, uncertainties, back azimuths and slownesses are used
    free: int
    max_depth_error_km: float
    max_epicentre_error_km: float
    min_teleseismic: int
    max_gap_deg: float
    max_secondary_gap_deg: float
    # An event is selected with this many stations of P at 30-90 degrees, and this many covered quadrants.
    min_p_stations: int
    min_quadrants: int
    min_per_quadrant: int


def spread_table_s() -> Array:
    table = np.full((len(PHASES), len(_DEGREES)), 3.0)
    for phase, (distances, values) in _SPREADS_S.items():
        table[CODE[phase]] = np.interp(_DEGREES, distances, values)
    return table


def rules_for(settings: Locate, selection: tuple[int, int, int] = (0, 0, 1)) -> Rules:
    spread_s = spread_table_s()
    defining = np.zeros(spread_s.shape, bool)
    for phase, ranges in _DEFINING[settings.phases].items():
        for low, high in ranges:
            defining[CODE[phase], low:high] = True
    sigma_s = spread_s.copy() if settings.weights == "robust" else np.ones_like(spread_s)
    if settings.weights == "robust":
        # Regional S is early or late along whole paths, so many readings must count for less than their spread says.
        sigma_s[CODE["firstS"]] *= np.interp(_DEGREES, [1.5, 4, 20, TELESEISMIC_DEG], [1, 1.5, 1.5, 1])
    if settings.weights == "ehb":
        # EHB give teleseismic S a weight of 0.25.
        sigma_s[CODE["firstS"], int(TELESEISMIC_DEG) :] = 2.0
    return Rules(
        spread_s,
        np.where(defining, sigma_s, 0.0),
        _GROUP,
        slab_grid_km(),
        ("robust", "ehb", "taper").index(settings.weights),
        settings.identification == "ehb",
        settings.correlated_errors,
        settings.equal_quadrants,
        settings.depth_search,
        settings.depth_prior and settings.identification != "ehb",
        settings.weights == "robust",
        {"none": 4, "depth": 3, "hypocentre": 1, "origin": 0}[settings.hold],
        settings.max_depth_error_km,
        settings.max_epicentre_error_km,
        settings.min_teleseismic,
        settings.max_gap_deg if settings.max_gap_deg < 360 else math.inf,
        settings.max_secondary_gap_deg if settings.max_secondary_gap_deg < 360 else math.inf,
        *selection,
    )
