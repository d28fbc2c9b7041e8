"""`ttdist.Corrections`: a user's own tables of corrections, checked."""

import difflib
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.citations import DA83
from ttdist.core.errors import UsageError
from ttdist.core.files import Location
from ttdist.core.types import PathLike
from ttdist.earth.constants import DATA
from ttdist.earth.regions import SOURCE_REGIONS
from ttdist.formats.tables.corrections import Rows, read_rows
from ttdist.methods.corrections.patch_terms import patches_of
from ttdist.methods.locator.records import PATH_KINDS
from ttdist.methods.predict import CURVE_PHASES
from ttdist.store.results import ResultsReader, read_results
from ttdist.tables.schema import RESULTS

TABLES = ("station_terms", "curve_terms", "region_terms", "patch_terms")
_COEFFICIENTS = ("a0_s", "a1_s", "e1_deg", "a2_s", "e2_deg")
_MOST_S = 1000
# The 1983 positions are coarse, and a station a little way off stands on the same mantle.
_DA83_WITHIN_KM = 25.0


def _station_terms(rows: Rows) -> pd.DataFrame:
    rows.require("station")
    if not rows.has("a0_s") and not rows.has("a1_s") and not rows.has("a2_s"):
        raise rows.error("it has none of the columns a0_s, a1_s and a2_s")
    table = pd.DataFrame({"station": rows.text("station")} | _position(rows))
    for name in _COEFFICIENTS:
        most = 720 if name.endswith("deg") else _MOST_S
        table[name] = np.nan_to_num(rows.numbers(name, -most, most))
    rows.refuse_repeats(table[["station", "latitude", "longitude"]])
    return table


def _curve_terms(rows: Rows) -> pd.DataFrame:
    rows.require("phase", "distance_deg", "correction_s")
    keys = {"phase": rows.text("phase", CURVE_PHASES), "distance_deg": rows.numbers("distance_deg", 0, 180, given=True)}
    rows.refuse_repeats(table := pd.DataFrame(keys))
    return table.assign(correction_s=_seconds(rows, "correction_s"))


def _region_terms(rows: Rows) -> pd.DataFrame:
    rows.require("station", "correction_s", *([] if rows.has("latitude") else ["region"]))
    if rows.has("region"):
        region = rows.numbers("region", 0, len(SOURCE_REGIONS) - 1, given=True).astype(int)
    else:
        region = SOURCE_REGIONS.index(*_position(rows, given=True).values())
    table = pd.DataFrame({"region": region, "station": rows.text("station"), "phase": _kinds(rows)})
    if rows.has("count") and rows.has("place"):
        # Results have a row for each position of a station that moved. Here codes match, so the fullest row stands.
        fullest = table.iloc[np.argsort(-rows.numbers("count", 0, np.inf), kind="stable")]
        table = fullest.drop_duplicates().sort_index()
    rows.refuse_repeats(table)
    seconds = {name: _seconds(rows, name)[table.index] for name in ("correction_s", "station_s")}
    return table.assign(**seconds).reset_index(drop=True)


def _patch_terms(rows: Rows) -> pd.DataFrame:
    rows.require("latitude", "longitude", "correction_s")
    table = pd.DataFrame(_position(rows, given=True) | {"phase": _kinds(rows)})
    rows.refuse_repeats(table[["phase"]].assign(patch=patches_of(table)))
    return table.assign(correction_s=_seconds(rows, "correction_s"))


def _position(rows: Rows, *, given: bool = False) -> dict[str, np.ndarray]:
    if rows.has("latitude") or rows.has("longitude"):
        rows.require("latitude", "longitude")
    latitude, longitude = (
        rows.numbers("latitude", -90, 90, given=given),
        rows.numbers("longitude", -180, 360, given=given),
    )
    rows.refuse(np.isnan(latitude) != np.isnan(longitude), "it has a latitude or a longitude, but not both")
    return {"latitude": latitude, "longitude": longitude}


def _kinds(rows: Rows) -> Any:
    return rows.text("phase", PATH_KINDS) if rows.has("phase") else "P"


def _seconds(rows: Rows, name: str) -> np.ndarray:
    return np.nan_to_num(rows.numbers(name, -_MOST_S, _MOST_S))


_CHECKS: dict[str, Callable[[Rows], pd.DataFrame]] = dict(
    zip(TABLES, (_station_terms, _curve_terms, _region_terms, _patch_terms), strict=True)
)


def _checked(table: str, rows: Rows) -> pd.DataFrame:
    absent = [name for name in RESULTS[table].names if not rows.has(name)]
    for name in set(rows.names) - set(RESULTS[table].names):
        # A misspelt coefficient would count as missing, and so as 0.
        meant = [other for other in absent if other in (*_COEFFICIENTS, "correction_s") and other.startswith(name[:2])]
        if close := difflib.get_close_matches(name, meant, 1, 0.45):
            raise rows.error(f"there is no column {name!r}; did you mean {close[0]}?")
    return _CHECKS[table](rows)


class Corrections:
    """Time corrections of your own, for `run`, `locate` and `residuals`. All are seconds added to the predicted time.

    Each table is a DataFrame, a Dataset or a CSV or Parquet file, with the columns of the results' table of that name.
    A missing coefficient is 0. Station and region terms apply from 25 degrees on, and patch terms from 30.

    Args:
        station_terms: `station` and any of `a0_s`, `a1_s`, `e1_deg`, `a2_s` and `e2_deg`, for P; core phases take
            `a0_s`. A row with `latitude` and `longitude` needs a station of its code within 1 km, and one without
            matches by code.
        curve_terms: `phase` (P, S, PKPab, PKPbc or PKPdf), `distance_deg` for a surface focus, and `correction_s`.
            It is sampled at whole degrees, straight between the distances given and 0 beyond them.
        region_terms: `region` (or a `latitude` and `longitude` in it), `station`, `phase` (P, S or PKP) and
            `correction_s`, which holds unsmoothed in that source region. Elsewhere `station_s` holds, if it is given.
        patch_terms: A `latitude` and `longitude` in a 5-degree patch of stations, `phase` and `correction_s`.
        paths: A function from a DataFrame of readings to seconds for each, at any distance. The columns are
            `event_id`, `latitude`, `longitude`, `depth_km`, `station`, `station_latitude`, `station_longitude`,
            `station_elevation_m`, `phase`, `distance_deg` and `azimuth_deg` (from the event). It is called at the
            solution without it, and again at the solution with it.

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
        self._tables = {name: _checked(name, read_rows(rows, name)) for name, rows in given.items() if rows is not None}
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
    table = table.dropna(subset="a0_s")[["station", "latitude", "longitude", *_COEFFICIENTS]]
    corrections = Corrections(station_terms=table.assign(a0_s=table["a0_s"] - table["a0_s"].mean()))
    corrections._tables["station_terms"]["within_km"] = _DA83_WITHIN_KM
    corrections._source, corrections._papers = "da83", (DA83,)
    return corrections


def _table_by_columns(rows: Rows) -> str:
    if any(map(rows.has, _COEFFICIENTS)):
        return "station_terms"
    if rows.has("station"):
        return "region_terms" if rows.has("region") or rows.has("correction_s") else "station_terms"
    return "curve_terms" if rows.has("distance_deg") else "patch_terms"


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
    where = Location.of(given)
    if not where.is_file():
        return read_results(given), None
    rows = read_rows(given, "corrections")
    table = _table_by_columns(rows)
    corrections = Corrections()
    corrections._tables, corrections._source = {table: _checked(table, rows)}, str(where)
    return None, corrections
