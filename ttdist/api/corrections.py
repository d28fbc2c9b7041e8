"""`ttdist.Corrections`: a user's own tables of corrections, checked."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from ttdist.core.citations import DA83
from ttdist.core.errors import UsageError
from ttdist.core.files import Location, is_url, may_be_results
from ttdist.core.notes import Note, warn_of, warning
from ttdist.core.types import PathLike
from ttdist.earth.constants import DATA
from ttdist.formats.tables.corrections import COEFFICIENTS, Rules, read_corrections
from ttdist.methods.corrections.patch_terms import patches_of
from ttdist.methods.locator.records import PATH_KINDS
from ttdist.methods.predict import CURVE_PHASES
from ttdist.store.results import ResultsReader, read_results

TABLES = ("station_terms", "curve_terms", "region_terms", "patch_terms")
_RULES = Rules(curve_phases=CURVE_PHASES, path_phases=PATH_KINDS, patches_of=patches_of)
# The 1983 positions are coarse, and a station a little way off stands on the same mantle.
_DA83_WITHIN_KM = 25.0
_DA83_CAUTION = (
    "the table of da83 is about half of the paper's (522 of its 994 stations), and may hold a wrong digit; "
    "check a term in the paper before you quote it"
)


class Corrections:
    """Time corrections of your own, for `run`, `locate` and `residuals`. All are seconds added to the predicted time.

    Each table is a DataFrame, a Dataset or a file, with the columns of the results' table of that name. It warns of
    any other column. A missing coefficient is 0. Station and region terms apply from 25 degrees on, and patch terms
    from 30.

    Args:
        station_terms: `station` and any of `a0_s`, `a1_s`, `e1_deg`, `a2_s` and `e2_deg`, for P; core phases take
            `a0_s`. A row with `latitude` and `longitude` needs a station of its code within 1 km, and one without
            matches by code, which may be NET.STA. Rows whose `phase` is not P are left out, with a warning.
        curve_terms: `phase` (P, S, PKPab, PKPbc or PKPdf), `distance_deg` for a surface focus, and `correction_s`.
            It is sampled at whole degrees, straight between the distances given and 0 beyond them.
        region_terms: `region` (or a `latitude` and `longitude` in it), `station`, `phase` (P, S or PKP) and
            `correction_s`, which holds unsmoothed in that source region. Elsewhere `station_s` holds, if it is given.
        patch_terms: A `latitude` and `longitude` in a 5-degree patch of stations, `phase` and `correction_s`.
        paths: A function from a DataFrame of readings to seconds for each, at any distance. The columns are
            `event_id`, `latitude`, `longitude`, `depth_km`, `station`, `station_latitude`, `station_longitude`,
            `station_elevation_m`, `phase`, `distance_deg` and `azimuth_deg` (from the event). It is called at the
            solution without it, and again at the solution with it. A Series is aligned by the readings' index,
            and an array goes by position. If a Series is numbered afresh, as after a merge, the function is also
            called on a sample in two orders, and is refused if a reading's seconds depend on the order.

    Attributes:
        The same five: the checked DataFrames and the function, or None.

    Example:
        >>> slow = ttdist.Corrections(station_terms=pd.DataFrame({"station": stations["station"], "a0_s": 0.5}))
        >>> before, after = (ttdist.residuals(picks, stations, corrections=terms) for terms in (None, slow))
        >>> far_p = (before["phase"] == "P") & (before["distance_deg"] > 30)
        >>> round(float((before["residual_s"] - after["residual_s"])[far_p].median()), 3)
        0.5
    """

    def __init__(
        self,
        station_terms: Any = None,
        curve_terms: Any = None,
        region_terms: Any = None,
        patch_terms: Any = None,
        paths: Callable[[pd.DataFrame], Any] | None = None,
    ) -> None:
        if paths is not None and not callable(paths):
            raise UsageError(f"paths must be a function from a DataFrame to seconds, not a {type(paths).__name__}")
        given = dict(zip(TABLES, (station_terms, curve_terms, region_terms, patch_terms), strict=True))
        self._tables: dict[str, pd.DataFrame] = {}
        self._notes: list[Note] = []
        for name, rows in given.items():
            if rows is not None:
                tables, notes = read_corrections(rows, _RULES, name)
                self._tables |= tables
                self._notes += notes
        warn_of(self._notes)
        self._paths, self._source = paths, "the given corrections"
        self._papers: tuple[str, ...] = ()
        self._loaders: Mapping[str, Callable[[], pd.DataFrame]] = {}

    def _get(self, name: str) -> pd.DataFrame | None:
        table = self._loaders[name]() if name in self._loaders else self._tables.get(name)
        return None if table is None or (name in self._loaders and table.empty) else table.copy()

    station_terms = property(lambda self: self._get("station_terms"))
    curve_terms = property(lambda self: self._get("curve_terms"))
    region_terms = property(lambda self: self._get("region_terms"))
    patch_terms = property(lambda self: self._get("patch_terms"))
    paths = property(lambda self: self._paths)

    def __repr__(self) -> str:
        held = [*self._tables, *self._loaders]
        if self._paths:
            held.append("paths")
        return f"<ttdist.Corrections: {', '.join(held) or 'none'}>"


def _da83() -> Corrections:
    """The 1983 station terms, less their mean, so that a station without a term counts as an average one."""
    table = pd.read_csv(DATA / "da83_station_corrections.csv", keep_default_na=False, na_values=[""])
    table = table.dropna(subset="a0_s")[["station", "latitude", "longitude", *COEFFICIENTS]]
    corrections = Corrections(station_terms=table.assign(a0_s=table["a0_s"] - table["a0_s"].mean()))
    corrections._tables["station_terms"]["within_km"] = _DA83_WITHIN_KM
    corrections._source, corrections._papers = "da83", (DA83,)
    corrections._notes = [warning(_DA83_CAUTION)]
    return corrections


def _names_a_file(given: PathLike) -> bool:
    text = os.fspath(given)
    return (is_url(text) and not may_be_results(text)) or Location.of(given).is_file()


def find_corrections(given: "PathLike | Corrections | None") -> tuple[ResultsReader | None, Corrections | None]:
    """Earlier results, or a user's corrections, which a file gives by its columns. A path named da83 goes first."""
    if given is None or isinstance(given, Corrections):
        return None, given
    if isinstance(given, ResultsReader):
        return given, None
    if not isinstance(given, str | os.PathLike):
        raise UsageError(f"corrections must be results, a file or ttdist.Corrections, not a {type(given).__name__}")
    if given == "da83" and not os.path.lexists("da83"):
        return None, _da83()
    if not _names_a_file(given):
        return read_results(given), None
    corrections = Corrections()
    corrections._tables, corrections._notes = read_corrections(given, _RULES)
    corrections._source = str(Location.of(given))
    return None, corrections
