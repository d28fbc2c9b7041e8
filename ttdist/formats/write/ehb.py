"""Writers of ISC-EHB's .hdf and .res layouts. A field that ttdist does not have gets the format's mark for none."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.errors import TtdistError
from ttdist.core.types import Array
from ttdist.earth.geodesy import unit_vectors
from ttdist.formats.read.ehb import HDF, RES
from ttdist.formats.write.fixed import Page, rounded_us
from ttdist.tables.frames import as_times, microseconds

_NONE = {"iphj": 999, "iphi": 999, "ipho": 999, "delisc": 999.999, "resisc": 999.99, "rawres": 999.99, "resid": 999.99}


def colatitude_longitude(vectors: Array) -> tuple[Array, Array]:
    """Geocentric colatitude, and longitude from 0 to 360, in degrees."""
    x, y, z = vectors.T
    return np.degrees(np.arctan2(np.hypot(x, y), z)), np.degrees(np.arctan2(y, x)) % 360


def _page(rows: int, width: int, layout: Mapping[str, tuple[int, int, int]], values: Mapping[str, Any]) -> Page:
    page = Page(rows, width)
    for name, (first, last, decimals) in layout.items():
        if name not in ("sta", "phasej"):
            numbers = np.nan_to_num(np.asarray(values.get(name, np.nan), float), nan=_NONE.get(name, 0))
            most = 10.0 ** (last - first + 1 - (decimals + 1) * (decimals > 0))
            page.number(first, last, np.clip(numbers, 10.0**-decimals - most / 10, most - 10.0**-decimals), decimals)
    return page


def _calendar(events: pd.DataFrame) -> tuple[Array, list[Any]]:
    time_us = rounded_us(microseconds(events["time"]), 2)
    times = pd.DatetimeIndex(as_times(time_us))
    return time_us, [
        times.year,
        times.month,
        times.day,
        times.hour,
        times.minute,
        times.second + times.microsecond / 1e6,
    ]


def _explosion_marks(events: pd.DataFrame) -> Array:
    return np.where(events["event_type"].astype(str).str.fullmatch("[ksfd][nhmx]").to_numpy(bool), "X", "")


def _first_arrivals(arrivals: pd.DataFrame, overtaken: Array) -> Array:
    """Mark each station's earliest direct P of an event, unless a faster branch has `overtaken` its phase."""
    direct = np.flatnonzero(arrivals["phase"].isin(["P", "Pg", "Pb", "Pn", "Pdif"]))
    direct = direct[np.argsort(microseconds(arrivals["time"])[direct], kind="stable")]
    first = np.zeros(len(arrivals), bool)
    first[direct[~arrivals[["event", "place"]].iloc[direct].duplicated().to_numpy()]] = True
    return first & ~overtaken


def _magnitude(events: pd.DataFrame, kind: str) -> pd.Series:
    """The layouts name no author, so their magnitudes are only those of the bulletin."""
    return events["magnitude"].where(events["magnitude_type"] == kind)


def events_as_hdf(events: pd.DataFrame) -> bytes:
    """`events` are those of results, each with its `solution_type`."""
    _, (year, *rest) = _calendar(events)
    if ((year < 1960) | (year > 2059)).any():
        raise TtdistError("the .hdf layout's two-digit year covers only 1960-2059; export as ISF or QuakeML instead")
    columns = {
        "glat": "latitude", "glon": "longitude", "depth": "depth_km", "iscdep": "reported_depth_km",
        "ntel": "teleseismic_count", "ndep": "depth_phase_count", "se": "rms_s", "sedep": "depth_error_km",
        "rstadel": "nearest_deg", "openaz1": "teleseismic_gap_deg", "openaz2": "teleseismic_secondary_gap_deg",
        "az1": "major_azimuth_deg", "ntot": "used_count",
    }  # fmt: skip
    values = {
        **dict(zip(("iyr", "mon", "iday", "ihr", "min", "sec"), (year % 100, *rest), strict=True)),
        **{name: events[column] for name, column in columns.items()},
        **{kind.lower(): _magnitude(events, kind) for kind in ("mb", "Ms", "Mw")},
        # The axes are in tenths of a km. A 90 % semi-axis is about 2.146 standard errors.
        "flen1": 10 * events["major_km"],
        "flen2": 10 * events["minor_km"],
        "az2": (events["major_azimuth_deg"] + 90) % 180,
        "ser": np.hypot(events["major_km"], events["minor_km"]) / 2.146,
        "avh": np.sqrt(events["major_km"] * events["minor_km"]),
    }
    width = max([10, *events["event_id"].str.len()])
    page = _page(len(events), 147 + width, HDF, values)
    page.text(1, 1, np.where(events["teleseismic_secondary_gap_deg"] > 180, "Z", ""))
    page.text(2, 4, events["solution_type"])
    page.text(5, 5, _explosion_marks(events))
    page.text(148, 147 + width, events["event_id"], right=True)
    return page.lines(0, len(events))


def arrivals_as_res(
    events: pd.DataFrame, arrivals: pd.DataFrame, stations: pd.DataFrame, rays: Mapping[str, Any], first_event: int
) -> bytes:
    """`arrivals` have a phase, an `event` row and a `place` row; `rays` has their other fields, and `overtaken`."""
    event, stations = arrivals["event"].to_numpy(), stations.iloc[arrivals["place"]]
    origin_us, calendar = _calendar(events)
    by_event = {
        **dict(zip(("iyr", "imon", "iday", "ihr", "imin", "sec"), calendar, strict=True)),
        **dict(
            zip(
                ("elat", "elon"),
                colatitude_longitude(unit_vectors(events["latitude"], events["longitude"])),
                strict=True,
            )
        ),
        "nev": first_event + 1 + np.arange(len(events)),
        "ihold": np.where(events["major_km"].isna(), 2, events["depth_held"]),
        "depth": events["depth_km"],
        "openaz2": events["secondary_gap_deg"],
        "topenaz2": events["teleseismic_secondary_gap_deg"],
        "ropenaz2": np.full(len(events), 360),
        "fmb": _magnitude(events, "mb"),
        "fms": _magnitude(events, "Ms"),
        "ntot": events["station_count"],
        "ntel": events["teleseismic_count"],
    }
    first_p = _first_arrivals(arrivals, rays["overtaken"])
    values = {
        **{name: np.asarray(column)[event] for name, column in by_event.items()},
        **dict(
            zip(
                ("slat", "slon"),
                colatitude_longitude(unit_vectors(stations["latitude"], stations["longitude"])),
                strict=True,
            )
        ),
        **dict.fromkeys(("delta", "rdelta"), arrivals["distance_deg"]),
        **dict.fromkeys(("azim", "razim"), arrivals["azimuth_deg"]),
        **rays,
        "elev": stations["elevation_m"] / 1000,
        "obstt": (microseconds(arrivals["time"]) - origin_us[event]) / 1e6,
        # The layout's codes run from a hundredth of a second to a minute.
        "iprec": np.clip(arrivals["precision"], -2, 2),
        "scor": arrivals["correction_s"],
        "resid": arrivals["residual_s"],
        "iflg": 2 * ~first_p + (arrivals["weight"] == 0),
        "wgt": arrivals["weight"],
    }
    width = max([10, *events["event_id"].str.len()])
    page = _page(len(arrivals), 384 + width, RES, values)
    page.text(9, 11, events["solution_type"].to_numpy()[event])
    page.text(12, 12, _explosion_marks(events)[event])
    page.text(*RES["sta"][:2], arrivals["station"], "station code")
    page.text(*RES["phasej"][:2], arrivals["phase"])
    page.text(385, 384 + width, events["event_id"].to_numpy()[event], right=True)
    return page.lines(0, len(arrivals))
