"""A user's tables of time corrections, checked. Each has the columns of the results' table of its name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.notes import Note
from ttdist.core.types import Array, Columns
from ttdist.core.wording import counted, first_few
from ttdist.earth.geodesy import wrap_longitude
from ttdist.earth.regions import SOURCE_REGIONS
from ttdist.formats.tables import cells as read
from ttdist.formats.tables.column_names import PICKS, STATIONS
from ttdist.formats.tables.headers import Meaning, Vocabulary
from ttdist.formats.tables.reader import Page, joined, read_pages
from ttdist.formats.tables.sheets import Sheet
from ttdist.tables.schema import RESULTS

COEFFICIENTS = ("a0_s", "a1_s", "e1_deg", "a2_s", "e2_deg")
_MOST_S = 1000

_SECONDS = PICKS.meanings["residual_s"].units
_DEGREES = PICKS.meanings["back_azimuth_deg"].units
_STATION = {name: STATIONS.meanings[name] for name in ("station", "network")}
_PLACE = {name: STATIONS.meanings[name] for name in ("latitude", "longitude", "north_south", "east_west")}
_PHASE = {"phase": Meaning("phase phase_name phase_type wave")}
_CORRECTION = {"correction_s": Meaning("correction time_correction corr", _SECONDS)}
_PERIOD = "start start_time start_date end end_time end_date from to valid_from valid_to event_id"
_SOURCE_DEPTHS = "depth_min depth_max min_depth max_depth source_depth event_depth event_class"
_PATHS = "distance distance_min distance_max min_distance max_distance azimuth back_azimuth baz"


def _vocabulary(table: str, meanings: dict[str, Meaning], required: tuple[str, ...], narrowing: str) -> Vocabulary:
    narrowing = f"{_PERIOD} {_SOURCE_DEPTHS} {narrowing}"
    return Vocabulary(meanings, required, own=RESULTS[table].names, strict=True, narrowing=narrowing)


# A misspelt coefficient would count as missing, and so as 0.
_TERMS = {
    name: Meaning(name[:2], _DEGREES if name.endswith("deg") else _SECONDS, clue=f"^{name[:2]}(?!.*(err|sd|sig|unc))")
    for name in COEFFICIENTS
}
VOCABULARIES = {
    "station_terms": _vocabulary(
        "station_terms", _STATION | _TERMS | _PLACE | _PHASE, ("station", "a0_s or a1_s or a2_s"), _PATHS
    ),
    "region_terms": _vocabulary(
        "region_terms",
        {"region": Meaning("region"), **_STATION, **_PHASE, **_CORRECTION}
        | {name: PICKS.meanings[name] for name in _PLACE}
        | {"station_s": Meaning("station_s"), "count": Meaning("count"), "place": Meaning("place")},
        ("station", "correction_s", "region or latitude"),
        _PATHS,
    ),
    "curve_terms": _vocabulary(
        "curve_terms",
        {**_PHASE, "distance_deg": PICKS.meanings["distance_deg"], **_CORRECTION},
        ("phase", "distance_deg", "correction_s"),
        "station region depth azimuth",
    ),
    "patch_terms": _vocabulary(
        "patch_terms", _PLACE | _PHASE | _CORRECTION, ("latitude", "longitude", "correction_s"), f"{_PATHS} station"
    ),
}
_KEYS = {
    "station_terms": ("station", "network", "latitude", "longitude"),
    "region_terms": ("region", "station", "network", "phase"),
    "curve_terms": ("phase", "distance_deg"),
    "patch_terms": ("latitude", "longitude", "phase"),
}


@dataclass(frozen=True)
class Rules:
    """What the methods that apply the tables allow: the phases of curves and of paths, and the patch of each row."""

    curve_phases: Sequence[str]
    path_phases: Sequence[str]
    patches_of: Callable[[pd.DataFrame], Array]


def _station_terms(sheet: Sheet, page: Page, rules: Rules) -> pd.DataFrame:
    table = pd.DataFrame(sheet.stations() | _position(sheet))
    keys = list(table)
    for name in COEFFICIENTS:
        most = 720 if name.endswith("deg") else _MOST_S
        table[name] = np.nan_to_num(sheet.numbers(name, -most, most))
    phases = read.label(sheet.columns, "phase")
    if (other := ~np.isin(phases, ("", "P", "p"))).any():
        named = first_few(sorted(set(phases[other])), 5)
        page.doubt(f"station terms are for P, so the terms for {named} are not applied ({counted(other.sum(), 'row')})")
    sheet.refuse_repeats(table[keys][~other])
    return table[~other]


def _curve_terms(sheet: Sheet, page: Page, rules: Rules) -> pd.DataFrame:
    phases = sheet.choice("phase", rules.curve_phases)
    table = pd.DataFrame({"phase": phases, "distance_deg": sheet.numbers("distance_deg", 0, 180, given=True)})
    sheet.refuse_repeats(table)
    return table.assign(correction_s=_seconds(sheet, "correction_s"))


def _region_terms(sheet: Sheet, page: Page, rules: Rules) -> pd.DataFrame:
    if "region" in sheet:
        region = sheet.numbers("region", 0, len(SOURCE_REGIONS) - 1, given=True).astype(int)
    else:
        region = SOURCE_REGIONS.index(*_position(sheet, given=True).values())
    table = pd.DataFrame({"region": region, **sheet.stations(), "phase": _path_phases(sheet, rules)})
    if "count" in sheet and "place" in sheet:
        # Results have a row for each position of a station that moved. Here codes match, so the fullest row stands.
        fullest = table.iloc[np.argsort(-sheet.numbers("count", 0), kind="stable")]
        table = fullest.drop_duplicates().sort_index()
    sheet.refuse_repeats(table)
    return table.assign(**{name: _seconds(sheet, name)[table.index] for name in ("correction_s", "station_s")})


def _patch_terms(sheet: Sheet, page: Page, rules: Rules) -> pd.DataFrame:
    table = pd.DataFrame(_position(sheet, given=True) | {"phase": _path_phases(sheet, rules)})
    sheet.refuse_repeats(table[["phase"]].assign(patch=rules.patches_of(table)))
    return table.assign(correction_s=_seconds(sheet, "correction_s"))


def _position(sheet: Sheet, *, given: bool = False) -> Columns:
    latitude = sheet.numbers("latitude", -90, 90, given=given)
    longitude = sheet.numbers("longitude", -360, 360, given=given)
    sheet.refuse(np.isnan(latitude) != np.isnan(longitude), "it has a latitude or a longitude, but not both")
    return {"latitude": latitude, "longitude": wrap_longitude(longitude)}


def _path_phases(sheet: Sheet, rules: Rules) -> Any:
    return sheet.choice("phase", rules.path_phases) if "phase" in sheet else "P"


def _seconds(sheet: Sheet, name: str) -> Array:
    return np.nan_to_num(sheet.numbers(name, -_MOST_S, _MOST_S))


_CHECKS = {
    "station_terms": _station_terms,
    "region_terms": _region_terms,
    "curve_terms": _curve_terms,
    "patch_terms": _patch_terms,
}


def _of_page(page: Page, tables: Sequence[str], rules: Rules) -> tuple[str, pd.DataFrame]:
    sheet = page.sheet(*(VOCABULARIES[table] for table in tables))
    table = next(table for table in tables if VOCABULARIES[table] is sheet.vocabulary)
    return table, _CHECKS[table](sheet, page, rules)


def read_corrections(given: Any, rules: Rules, table: str | None = None) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """The tables by name, and notes on their reading. Unless the `table` is named, its columns tell which it is."""
    of_page = partial(_of_page, tables=[table] if table else list(VOCABULARIES), rules=rules)
    parts, notes = read_pages(given, table or "corrections", of_page)
    by_table: dict[str, list[pd.DataFrame]] = {}
    for name, frame in parts:
        by_table.setdefault(name, []).append(frame)
    return {name: joined(frames, _KEYS[name], given) for name, frames in by_table.items()}, notes
