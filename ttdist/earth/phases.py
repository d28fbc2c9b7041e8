"""The phases that ttdist predicts, and the legs of each."""

from typing import NamedTuple

import numpy as np

from ttdist.earth.model import P, S


class Family(NamedTuple):
    """Rays with the same legs.

    `mantle` counts one-way P and S legs between the surface and the bottom of the ray or of the mantle.
    `bottom` is where the ray turns or reflects. `core` counts one-way legs in the outer core.
    A depth phase leaves the source upward.
    """

    source: int
    upward: bool
    mantle: tuple[int, int]
    bottom: str
    receiver: int
    core: int = 0


# A family that turns in the mantle has one branch for each zone between discontinuities, then its diffraction.
FAMILIES = {
    "P": Family(P, False, (2, 0), "mantle", P),
    "S": Family(S, False, (0, 2), "mantle", S),
    "pP": Family(P, True, (2, 0), "mantle", P),
    "sP": Family(S, True, (2, 0), "mantle", P),
    "sS": Family(S, True, (0, 2), "mantle", S),
    "PP": Family(P, False, (4, 0), "mantle", P),
    "SS": Family(S, False, (0, 4), "mantle", S),
    "PcP": Family(P, False, (2, 0), "cmb", P),
    "ScS": Family(S, False, (0, 2), "cmb", S),
    "ScP": Family(S, False, (1, 1), "cmb", P),
    "PKPab": Family(P, False, (2, 0), "ab", P, 2),
    "PKPbc": Family(P, False, (2, 0), "bc", P, 2),
    "PKPdf": Family(P, False, (2, 0), "df", P, 2),
    "PKiKP": Family(P, False, (2, 0), "icb", P, 2),
    "pPKPab": Family(P, True, (2, 0), "ab", P, 2),
    "pPKPbc": Family(P, True, (2, 0), "bc", P, 2),
    "pPKPdf": Family(P, True, (2, 0), "df", P, 2),
    "sPKPdf": Family(S, True, (2, 0), "df", P, 2),
    "SKSac": Family(S, False, (0, 2), "ac", S, 2),
    "SKSdf": Family(S, False, (0, 2), "df", S, 2),
    "SKKSac": Family(S, False, (0, 2), "ac", S, 4),
}

# Parts of the direct families. `first` includes the diffraction; pwP is pP with a water term; Lg starts with Sg.
PARTS = {
    **{wave + part: wave for wave in "PS" for part in ("g", "b", "n", "dif")},
    "firstP": "P",
    "firstS": "S",
    "pwP": "pP",
    "Lg": "S",
}

# Other common names. Bare SKS and SKKS mean the branch that is usually seen.
PHASE_ALIASES = {
    "Pdiff": "Pdif",
    "Sdiff": "Sdif",
    "PKIKP": "PKPdf",
    "pPKIKP": "pPKPdf",
    "SKS": "SKSac",
    "SKIKS": "SKSdf",
    "SKKS": "SKKSac",
}

PHASES = (*FAMILIES, *PARTS)
CODE = {name: code for code, name in enumerate(PHASES)}
PUBLIC_PHASES = tuple(name for name in PHASES if name not in ("firstP", "firstS", "pwP", "Lg"))

FAMILY_OF = np.array([CODE[PARTS.get(name, name)] for name in PHASES])
_OWN = [FAMILIES[PHASES[family]] for family in FAMILY_OF]
SOURCE_WAVE = np.array([family.source for family in _OWN])
RECEIVER_WAVE = np.array([family.receiver for family in _OWN])
IS_DEPTH_PHASE = np.array([family.upward for family in _OWN])
IS_CORE_PHASE = np.array([family.core > 0 for family in _OWN])

# Diffracted waves are tabulated this far; beyond it they are not seen in bulletins.
MAX_DIFFRACTED_DEG = 160.0
