"""Readers of EHB and ISC-EHB files: .res (arrivals) and .hdf (hypocentres)."""

import re

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.earth.geodesy import AXIS_RATIO_SQUARED
from ttdist.formats.read.bulletin import Bulletin, Context, Draft
from ttdist.formats.read.fixed import Lines, seconds_of_day, timestamps_us
from ttdist.formats.read.mending import in_columns, plain_spaces, reject_broken_off
from ttdist.tables.frames import NO_TIME, as_times

RES_EVENT_START = re.compile(rb"\n([ \t]*+\d++[ \t])[^\n]*\n(?!\1)(?=[ \t]*+\d++[ \t])")
HDF_EVENT_START = re.compile(rb"\n(?=[ \t]*+[A-Z]{1,2}EQ)")

# First and last column, and decimals, in the ISC-EHB, 2004 and 2008 releases.
RES = {
    "nev": (1, 7, 0), "openaz2": (14, 19, 1), "ropenaz2": (20, 25, 1), "topenaz2": (26, 31, 1),
    "iyr": (32, 36, 0), "imon": (37, 39, 0), "iday": (40, 42, 0), "ihold": (43, 44, 0),
    "ihr": (45, 47, 0), "imin": (48, 50, 0), "sec": (51, 56, 2), "elat": (57, 64, 3),
    "elon": (65, 72, 3), "depth": (73, 78, 1), "fmb": (79, 82, 1), "fms": (83, 86, 1),
    "ntot": (87, 91, 0), "ntel": (92, 96, 0), "sta": (103, 108, 0), "slat": (109, 116, 3),
    "slon": (117, 124, 3), "elev": (125, 131, 3), "delta": (132, 139, 3), "azim": (140, 147, 3),
    "phasej": (159, 166, 0), "iphj": (167, 170, 0), "iphi": (171, 174, 0), "ipho": (175, 178, 0),
    "rdtdd": (184, 191, 4), "rdelta": (192, 199, 3), "razim": (200, 207, 3), "dbot": (208, 214, 1),
    "gblat": (220, 227, 3), "gblon": (228, 235, 3), "stadel": (236, 243, 3), "bdep": (244, 250, 3),
    "tbath": (251, 257, 2), "twater": (258, 264, 2), "obstt": (270, 279, 2), "iprec": (280, 282, 0),
    "prett": (283, 292, 2), "rawres": (293, 299, 2), "ecor": (305, 311, 2), "scor": (312, 318, 2),
    "elcor": (319, 325, 2), "resid": (326, 332, 2), "iflg": (333, 334, 0), "wgt": (335, 339, 2),
    "tdelta": (345, 352, 3), "ttime": (353, 362, 2), "delisc": (368, 375, 3), "resisc": (376, 382, 2),
}  # fmt: skip
HDF = {
    "iyr": (7, 8, 0), "mon": (9, 11, 0), "iday": (12, 14, 0), "ihr": (16, 18, 0),
    "min": (19, 21, 0), "sec": (22, 27, 2), "glat": (29, 36, 3), "glon": (37, 44, 3),
    "depth": (45, 50, 1), "iscdep": (51, 56, 1), "mb": (57, 60, 1), "ms": (61, 64, 1),
    "mw": (65, 68, 1), "ntot": (69, 72, 0), "ntel": (73, 76, 0), "ndep": (77, 80, 0),
    "igreg": (81, 84, 0), "se": (85, 92, 2), "ser": (93, 100, 2), "sedep": (101, 108, 2),
    "rstadel": (109, 114, 1), "openaz1": (115, 120, 1), "openaz2": (121, 126, 1), "az1": (127, 130, 0),
    "flen1": (131, 134, 0), "az2": (135, 138, 0), "flen2": (139, 142, 0), "avh": (143, 147, 1),
}  # fmt: skip
_RES_OPTIONAL = {
    "latitude": "slat", "longitude": "slon", "elevation_m": "elev", "reported_distance_deg": "delta",
    "reported_residual_s": "resid", "reported_weight": "wgt",
}  # fmt: skip
_RES_DATE = rb" (?:19|20)\d\d(?: [ \d]\d){2} \d(?: [ \d]\d){2} [ \d]\d\.\d\d"
# The first group is the indent.
_RES_LINE = re.compile(rb"^( {0,40}?)[ \d]{6}\d (?:[A-Z]EQ.{20}|.[A-Z]EQ.{14})" + _RES_DATE, re.M)
_RES_2002 = re.compile(rb"^ {0,40}[ \d]{6}\d .[A-Z]EQ", re.M)
_HDF_LINE = re.compile(rb"^( {0,40}?).[A-Z]EQ..[ \d]\d(?: [ \d]\d){2}  [ \d]\d [ \d]\d [ \d]\d\.\d\d", re.M)


def recognise_res(head: bytes) -> bool:
    return bool(_RES_LINE.search(plain_spaces(head).expandtabs()))


def recognise_hdf(head: bytes) -> bool:
    return bool(_HDF_LINE.search(plain_spaces(head).expandtabs()))


def geographic_latitude(colatitude_deg: Array) -> Array:
    """From the geocentric colatitude that .res files call latitude; infinity if it is out of range."""
    angle = np.radians(90 - np.clip(colatitude_deg, 0, 180))
    latitude = np.degrees(np.arctan2(np.sin(angle), AXIS_RATIO_SQUARED * np.cos(angle)))
    return np.where((colatitude_deg < 0) | (colatitude_deg > 180), np.inf, latitude)


def _filled_lines(data: bytes, context: Context, layout: re.Pattern[bytes]) -> Lines:
    lines = Lines.of(in_columns(data, context, layout), context.first_line)
    first = layout.search(plain_spaces(context.head).expandtabs())
    return lines[lines.ends > lines.starts].unindented(len(first[1]) if first else 0)


def _whole_lines(lines: Lines, width: int, last_piece: bool) -> tuple[Array, bool]:
    """Mark the lines that have every field, and tell whether the last is broken off, perhaps within its id."""
    widths = lines.ends - lines.starts
    whole = widths >= width
    open_ended = last_piece and len(lines) > 0 and lines.buffer[-1] not in b"\r\n"
    cut = bool(open_ended and (not whole[-1] or (len(lines) > 1 and widths[-1] < widths[:-1].min())))
    whole[-1:] &= not cut
    return whole, cut


def _reject_short(draft: Draft, short: Lines, cut: bool, ending: str) -> None:
    texts, count = short.whole(), len(short) - cut
    draft.reject(short.numbers[:count], f"the line is too short for a {ending} file", texts[:count])
    if cut:
        reject_broken_off(draft, short.numbers[-1], texts[-1])


def _draft(
    context: Context, heads: Lines, ids: pd.Categorical, solution: int, origins: dict, sizes: dict[str, Array]
) -> Draft:
    """`solution` is the column where the solution's type starts; a magnitude of 0 means none."""
    event = np.arange(len(heads))
    named = np.where(ids == "0", "", np.asarray(ids, object))
    draft = Draft(
        context, pd.DataFrame({"event_id": named, "agency": np.where(named == "", "", "ISC"), "line": heads.numbers})
    )
    kind = heads.text(solution, solution + 2)
    flags = {
        "depth_held": ~kind.isin(["DEQ", "XEQ"]),
        "epicentre_held": kind == "HEQ",
        "event_type": np.where(heads.text(solution + 3, solution + 3) == "X", "kh", ""),
    }
    draft.set_origins(origins | flags | {"event": event, "line": heads.numbers, "author": "EHB"})
    draft.name_events_by_time()
    rows = [
        {"event": event, "line": heads.numbers, "magnitude": values, "magnitude_type": name}
        for name, values in sizes.items()
    ]
    table = pd.concat(map(pd.DataFrame, rows)).sort_values("event", kind="stable")
    draft.set_magnitudes(table[table["magnitude"].fillna(0) != 0].assign(author="EHB"))
    return draft


def read_res(data: bytes, context: Context) -> Bulletin:
    every, old = (
        _filled_lines(data, context, _RES_LINE),
        bool(_RES_2002.search(plain_spaces(context.head).expandtabs())),
    )

    def span(name: str) -> tuple[int, int]:
        first, last, _ = RES[name]
        shift = 0 if not old or first == 1 else 5 if first < 148 else 8
        return first - shift, last - shift

    whole, cut = _whole_lines(every, span("resisc")[1], context.last)
    lines = every[whole]
    origin = lines.text(1, span("depth")[1]).codes
    opens = np.append(True, origin[1:] != origin[:-1])[: len(lines)]
    heads, event = lines[opens], np.cumsum(opens) - 1
    year, month, day, hour, minute, second, colatitude, longitude, depth_km, mb, ms = (
        heads.number(*span(name))
        for name in ("iyr", "imon", "iday", "ihr", "imin", "sec", "elat", "elon", "depth", "fmb", "fms")
    )
    origin_us = timestamps_us(year, month, day, seconds_of_day(hour, minute, second))
    origins = {
        "time": as_times(origin_us),
        "latitude": geographic_latitude(colatitude),
        "longitude": longitude,
        "depth_km": depth_km,
    }
    draft = _draft(context, heads, heads.text(385, 410), 9 + old, origins, {"mb": mb, "Ms": ms})
    _reject_short(draft, every[~whole], cut, ".res")
    travel_s, precision, residual = (lines.number(*span(name)) for name in ("obstt", "iprec", "resid"))
    timed = (np.abs(travel_s) < 1e5) & (origin_us[event] != NO_TIME)
    draft.set_arrivals(
        {
            "event": event,
            "line": lines.numbers,
            "station": lines.code(*span("sta")),
            "channel": "" if old else lines.code(154, 155),
            "reported_weight": lines.number(*span("wgt")),
            "reported_phase": lines.text(*span("phasej")),
            "time": as_times(
                np.where(
                    timed, origin_us[event] + np.round(np.where(timed, travel_s, 0) * 1e6).astype(np.int64), NO_TIME
                )
            ),
            # Code 3 is a tenth of a minute.
            "precision": np.select([precision == 3, np.abs(precision) <= 3], [1, precision], -1),
            "latitude": geographic_latitude(lines.number(*span("slat"))),
            "longitude": lines.number(*span("slon")),
            "elevation_m": 1000 * lines.number(*span("elev")),
            "reported_distance_deg": lines.number(*span("delta")),
            "reported_residual_s": np.where(np.isfinite(residual) & (residual >= 999), np.nan, residual),
        },
        {"the travel time is unreadable": (~(np.abs(travel_s) < 1e5), lines.quoted(*span("obstt")))},
        {name: lines.quoted(*span(field)) for name, field in _RES_OPTIONAL.items()},
    )
    return draft.finish()


def read_hdf(data: bytes, context: Context) -> Bulletin:
    every = _filled_lines(data, context, _HDF_LINE)
    whole, cut = _whole_lines(every, HDF["avh"][1], context.last)
    lines = every[whole]
    field = {name: lines.number(first, last) for name, (first, last, _) in HDF.items()}
    year = field["iyr"] + np.where(field["iyr"] >= 60, 1900, 2000)
    time_us = timestamps_us(year, field["mon"], field["iday"], seconds_of_day(field["ihr"], field["min"], field["sec"]))
    origins = {
        "time": as_times(time_us),
        "latitude": field["glat"],
        "longitude": field["glon"],
        "depth_km": field["depth"],
    }
    draft = _draft(
        context, lines, lines.text(148, 175), 2, origins, {"mb": field["mb"], "Ms": field["ms"], "Mw": field["mw"]}
    )
    _reject_short(draft, every[~whole], cut, ".hdf")
    return draft.finish()
