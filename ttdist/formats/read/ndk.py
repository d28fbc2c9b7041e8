"""Reader of the origins in the Global CMT project's NDK files, which have five lines an event."""

import re

import numpy as np
import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.text import filled_lines, number
from ttdist.earth.constants import KM_PER_DEG

_HYPOCENTRE = re.compile(r".{0,5}?(\d{4}/\d\d/\d\d) +(\d\d?):(\d\d):([ \d]\d(?:\.\d*)?)")
_DECIMAL = re.compile(r"[-+]?\d*\.\d+")
# Time shift, latitude, longitude and depth, each with its standard error. Full fields touch.
_CENTROID_COLUMNS = ((9, 18), (18, 22), (22, 29), (29, 34), (34, 42), (42, 47), (47, 53), (53, 58))
# The semi-axis of a 90 % ellipse, in standard errors.
_NINETY_PERCENT = np.sqrt(-2 * np.log(0.1))


def recognise(text: str) -> bool:
    return bool(re.search(r"(?m)^CENTROID:", text[: 2**14]))


def _hypocentre(row: str) -> dict:
    found = _HYPOCENTRE.match(row)
    if not found or len(cells := row[found.end() :].split()) < 3:
        raise ValueError("an event should start here, with a date, a time, a latitude, a longitude and a depth")
    hours, minutes, seconds = map(float, found.group(2, 3, 4))
    # The catalogue has times with 60.0 seconds.
    if hours > 23 or minutes > 59 or seconds > 60:
        raise ValueError(f"{found[0][-10:]!r} is not a time of day")
    clock = np.timedelta64(round((hours * 3600 + minutes * 60 + seconds) * 1e6), "us")
    place = zip(("latitude", "longitude", "depth_km"), map(number, cells[:3]), strict=True)
    return {"time": np.datetime64(found[1].replace("/", "-"), "us") + clock, **dict(place)}


def _centroid(row: str, time: np.datetime64) -> dict:
    if not row.startswith("CENTROID:"):
        raise ValueError("the third line of an event should start with CENTROID:")
    cells = [row[start:end].strip() for start, end in _CENTROID_COLUMNS]
    if not all(map(_DECIMAL.fullmatch, cells)) and len(cells := row[9:].split()[:8]) < 8:
        raise ValueError("the centroid needs a time, a latitude, a longitude and a depth, each with its error")
    shift_s, error_s, latitude, north_deg, longitude, east_deg, depth_km, error_km = map(number, cells)
    axes_km = np.array([north_deg, east_deg * np.cos(np.radians(latitude))]) * KM_PER_DEG * _NINETY_PERCENT
    free = "FREE" in row
    # What was held has an error of zero.
    return {
        "time": time + np.timedelta64(round(shift_s * 1e6), "us"),
        "latitude": latitude,
        "longitude": longitude,
        "depth_km": depth_km,
        "time_error_s": error_s or np.nan,
        "depth_error_km": error_km if free and error_km else np.nan,
        "major_km": axes_km.max() or np.nan,
        "minor_km": axes_km.min() if axes_km.any() else np.nan,
        "major_azimuth_deg": 90.0 * axes_km.argmax(),
        "status": "free" if free else "fixed_depth",
    }


def read_ndk(text: str, file: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The hypocentres from which the inversions started, and the centroids. Each row has its `line`."""
    rows = list(filled_lines(re.sub(r"\r\n?", "\n", text).replace("\x1a", "")))
    hypocentres, centroids = [], []
    for start in range(0, len(rows), 5):
        event, line = rows[start : start + 5], rows[start][0]
        try:
            hypocentre = _hypocentre(event[0][1])
            if len(event) < 3:
                raise ValueError("the file ends inside this event")
            name, line = {"event_id": event[1][1].split()[0]}, event[2][0]
            centroids.append(name | {"line": line} | _centroid(event[2][1], hypocentre["time"]))
            hypocentres.append(name | {"line": event[0][0]} | hypocentre)
            if len(event) < 5:
                raise ValueError("the file ends inside this event")
        except (ValueError, OverflowError) as error:
            raise InputError(f"{file}, line {line}: {error}") from None
    return pd.DataFrame(hypocentres), pd.DataFrame(centroids)
