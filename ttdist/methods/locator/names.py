"""What a reported phase name says about an onset.

A name is a hint: it gives the odds of each predicted phase, and the time decides.
"""

import re
from collections.abc import Sequence

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.phases import CODE, PHASES

# How often each phase is reported, relative to the first P, roughly as in ISC bulletins.
OBSERVABILITY = {
    "firstP": 1.0, "firstS": 0.3, "pP": 0.3, "pwP": 0.3, "sP": 0.15, "PcP": 0.1, "PKPdf": 1.0, "PKPbc": 1.0,
    "PKPab": 0.4, "PKiKP": 0.1, "PP": 0.1, "sS": 0.03, "SS": 0.04, "ScS": 0.02, "ScP": 0.04, "SKSac": 0.1,
    "SKSdf": 0.01, "SKKSac": 0.02, "pPKPdf": 0.1, "sPKPdf": 0.04, "pPKPbc": 0.05, "pPKPab": 0.03,
}  # fmt: skip
_CORE = {"PKPdf": 0.5, "PKPbc": 0.5, "PKPab": 0.2, "PKiKP": 0.1}
_CORE_DEPTH = {"pPKPdf": 0.3, "sPKPdf": 0.2, "pPKPbc": 0.2, "pPKPab": 0.1}
_MISLABELLED = 0.03

# Each hint's spellings, and the odds of the phases it commonly stands for.
_HINTS: dict[str, tuple[str, dict[str, float]]] = {
    "P": ("P p Pn PN pn Pdif Pdiff PDIF PDIFF P/PKP P1 Px", {"firstP": 1}),
    # The first P is listed first, so that where it is the crustal phase, it counts as the first P.
    "Pg": ("Pg PG pg", {"firstP": 0.1, "Pg": 1, "Pb": 0.3}),
    "Pb": ("Pb PB pb P*", {"firstP": 0.2, "Pb": 1, "Pg": 0.5}),
    "PKP": ("PKP P' PKP1", _CORE),
    "PKPdf": ("PKPdf PKPDF PKIKP", _CORE | {"PKPdf": 1, "PKPbc": 0.3}),
    "PKPbc": ("PKPbc PKPBC", _CORE | {"PKPbc": 1, "PKPdf": 0.2}),
    "PKPab": ("PKPab PKPAB PKP2", _CORE | {"PKPab": 1, "PKPdf": 0.05, "PKPbc": 0.3}),
    "PKiKP": ("PKiKP PKCP", _CORE | {"PKiKP": 0.5}),
    "blank": ("x X e i E tx rx ?", {"firstP": 1}),
    "S": ("S s Sn SN sn Sdif Sdiff SDIF SDIFF S1 Sx", {"firstS": 1}),
    "Sg": ("Sg SG sg", {"firstS": 0.05, "Sg": 1, "Sb": 0.3}),
    "Sb": ("Sb SB sb S*", {"firstS": 0.05, "Sb": 1, "Sg": 0.5}),
    "Lg": ("Lg LG lg Lg1", {"Lg": 1, "Sb": 0.2, "firstS": 0.02}),
    "S/SKS": ("S/SKS S/(SKS)", {"firstS": 1, "SKSac": 1}),
    "SKS": ("SKS SKSac SKSAC", {"SKSac": 1, "SKSdf": 0.1, "firstS": 0.1}),
    "SKSdf": ("SKSdf SKSDF SKIKS", {"SKSdf": 1, "SKSac": 0.3}),
    "SKKS": ("SKKS SKKSac SKKSAC", {"SKKSac": 1}),
    "pP": ("pP AP Ap *PP", {"pP": 0.6, "pwP": 0.5, "sP": 0.2, "PcP": 0.02}),
    "pwP": ("pwP PWP", {"pwP": 1, "pP": 0.1, "sP": 0.1}),
    "sP": ("sP XP Xp *SP", {"sP": 0.6, "pP": 0.25, "pwP": 0.3, "PcP": 0.02}),
    "depth phase": ("", {"pP": 0.4, "pwP": 0.4, "sP": 0.4, "PcP": 0.02}),
    "PcP": ("PcP PCP", {"PcP": 1, "pP": 0.1, "pwP": 0.05, "sP": 0.05}),
    "pPKP": ("pPKP APKP pPKPdf pPKIKP", _CORE_DEPTH | {"pPKPdf": 0.8}),
    "pPKPbc": ("pPKPbc", _CORE_DEPTH | {"pPKPbc": 0.8}),
    "pPKPab": ("pPKPab", _CORE_DEPTH | {"pPKPab": 0.8}),
    "sPKP": ("sPKP SPKP XPKP sPKPdf sPKIKP", _CORE_DEPTH | {"sPKPdf": 0.8}),
    "sS": ("sS XS *SS", {"sS": 1}),
    # In upper-case bulletins PP may be pP, SP may be sP, and SS may be sS.
    "PP": ("PP PR1", {"PP": 1, "pP": 0.2, "pwP": 0.1}),
    "SP": ("SP", {"sP": 0.3}),
    "SS": ("SS SR1", {"SS": 1, "sS": 0.2}),
    "ScS": ("ScS SCS", {"ScS": 1}),
    "ScP": ("ScP SCP", {"ScP": 1}),
    "other": ("", {}),
    "no onset": ("PFAKE Pm PM Sm SM Pgm Sgm PPM Plp", {}),
}
HINTS = tuple(_HINTS)
HINT = {name: code for code, name in enumerate(HINTS)}
H_P, H_BLANK, H_S, H_OTHER, H_NO_ONSET = (HINT[name] for name in ("P", "blank", "S", "other", "no onset"))
H_LG = HINT["Lg"]
H_SMALL_PP, H_SMALL_SP, H_DEPTH = HINT["pP"], HINT["sP"], HINT["depth phase"]
_SPELLINGS = {"": H_BLANK} | {word: HINT[name] for name, (words, _) in _HINTS.items() for word in words.split()}
_UPPER_CASE = {word: hint for word, hint in _SPELLINGS.items() if word.isupper()}
_RAY_NAME = re.compile(r"[ps]?w?[PS]([PSKIH'\d]|[cihngb]|ab|ac|df|diff?|pre)*")


def hint_of(name: str) -> int:
    """Classify a reported name. Case is changed only as a last resort, as pP is not PP."""
    if name in _SPELLINGS:
        return _SPELLINGS[name]
    bare = name.strip("()?")
    # Old bulletins put the onset and the polarity around the name: iP, EPKP, +iPc.
    for spelling in (bare, re.sub(r"^[-+]?[eiEI]\(?", "", bare), re.sub(r"^[-+]?[eiEI]?(P|PKP)[cd+-]$", r"\1", bare)):
        if spelling in _SPELLINGS:
            return _SPELLINGS[spelling]
    if _RAY_NAME.fullmatch(bare):
        return H_OTHER
    return _UPPER_CASE.get(bare.upper(), H_NO_ONSET)


def hints_of(names: Sequence[str] | Array) -> Array:
    return np.array([hint_of(name) for name in names], np.int8)


def _candidate_tables() -> tuple[Array, Array, Array]:
    odds = np.zeros((len(HINTS), len(PHASES)))
    order = np.zeros((len(HINTS), len(PHASES)), np.int64)
    counts = np.zeros((len(HINTS), 2), np.int64)
    for code, (name, (_, likely)) in enumerate(_HINTS.items()):
        factor = {"blank": 0.3, "other": 0, "no onset": 0, "SP": 0}.get(name, _MISLABELLED)
        rest = {phase: factor * share for phase, share in OBSERVABILITY.items() if phase not in likely and factor}
        if name == "P":
            rest |= _CORE | {"Pg": 0.1, "Pb": 0.05}
        if name == "S":
            rest |= {"Sg": 0.3, "Sb": 0.15, "SKSac": 0.2}
        for at, (phase, value) in enumerate((likely | rest).items()):
            order[code, at], odds[code, CODE[phase]] = CODE[phase], value
        counts[code] = len(likely), len(likely | rest)
    return odds, order, counts


# ODDS[hint, phase]; CANDIDATES[hint] lists the likely phases, then the rest; CANDIDATE_COUNTS[hint] is (likely, all).
ODDS, CANDIDATES, CANDIDATE_COUNTS = _candidate_tables()
