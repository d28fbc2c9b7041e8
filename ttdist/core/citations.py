"""What to cite for each method and model."""

from collections.abc import Iterable

EHB = (
    "Engdahl, E. R., van der Hilst, R. and Buland, R. (1998). Global teleseismic earthquake relocation with improved "
    "travel times and procedures for depth determination. Bull. Seism. Soc. Am. 88, 722-743."
)
DA83 = (
    "Dziewonski, A. M. and Anderson, D. L. (1983). Travel times and station corrections for P waves at teleseismic "
    "distances. J. Geophys. Res. 88, 3295-3314."
)
MD93 = (
    "Morelli, A. and Dziewonski, A. M. (1993). Body wave traveltimes and a spherically symmetric P- and S-wave "
    "velocity model. Geophys. J. Int. 112, 178-194."
)
LILWALL = (
    "Lilwall, R. C. (1986). Empirical amplitude-distance/depth curves for short-period P waves in the distance range "
    "20 to 180 degrees. AWRE Report O 30/86."
)
RELATIVE = (
    "Jordan, T. H. and Sverdrup, K. A. (1981). Teleseismic location techniques and their application to earthquake "
    "clusters in the South-Central Pacific. Bull. Seism. Soc. Am. 71, 1105-1130."
)
ISC = "International Seismological Centre. On-line Bulletin. doi:10.31905/D808B830."
_BY_NAME = {
    "sp6": MD93,
    "ak135": "Kennett, B. L. N., Engdahl, E. R. and Buland, R. (1995). Constraints on seismic velocities in the Earth "
    "from traveltimes. Geophys. J. Int. 122, 108-124.",
    "iasp91": "Kennett, B. L. N. and Engdahl, E. R. (1991). Traveltimes for global earthquake location and phase "
    "identification. Geophys. J. Int. 105, 429-465.",
    "prem": "Dziewonski, A. M. and Anderson, D. L. (1981). Preliminary reference Earth model. Phys. Earth Planet. "
    "Inter. 25, 297-356.",
    "data": f"The source of the bulletin; for the ISC's: {ISC}",
}


def references(papers: Iterable[str], names: Iterable[str]) -> list[str]:
    """The methods' papers, then those of the models named; "data" names the bulletin."""
    return list(dict.fromkeys([*filter(None, papers), *(_BY_NAME[name] for name in names if name in _BY_NAME)]))
