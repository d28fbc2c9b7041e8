"""Readers of station lists, recognised by content."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ttdist._frames import concat
from ttdist._tables import conform
from ttdist._text import (
    BLANKS,
    ShortRow,
    csv_rows,
    decode,
    filled_lines,
    find_header,
    match_columns,
    number,
    plain_name,
)
from ttdist.earth.geodesy import wrap_longitude
from ttdist.errors import InputError
from ttdist.formats.dates import epoch
from ttdist.formats.read.sources import Source, streams
from ttdist.formats.read.stationxml import station_rows
from ttdist.schema import STORE

SYNONYMS = {
    "station": ("sta", "code", "station_code", "stn", "name"),
    "latitude": ("lat", "station_latitude", "stla", "latitude_deg"),
    "longitude": ("lon", "long", "lng", "station_longitude", "stlo", "longitude_deg"),
    "elevation_m": ("elevation", "elev", "elev_m", "altitude", "alt", "height", "stel"),
    "elevation_km": ("elev_km",),
    "depth_m": ("depth", "sensor_depth"),
    "network": ("net", "network_code", "deployment"),
    "start": ("start_time", "start_date", "opened", "open", "ondate", "opening_date"),
    "end": ("end_time", "end_date", "closed", "close", "offdate", "closing_date"),
}
_REQUIRED = ("station", "latitude", "longitude")
_POSITION = ("latitude", "longitude", "elevation_m")
_FDSN_ROW = re.compile(r" *+\w* *\| *\w+ *\|.*\| *\d{4}-\d\d-\d\d[^|]*\|[^|]*$")
_QUALIFIED_ROW = re.compile(
    r"[^.\s]*\.(?P<network>[^.\s]*)\.(?P<station>[^.\s]+)\.[^.:]*:"
    r" *(?P<latitude>\S+) +(?P<longitude>\S+) +(?P<elevation_m>\S+)"
)
_NEIC_ROW = re.compile(r".{6}([ \d]\d)([ \d]\d)([ \d.]{4})([NS])([ \d]{2}\d)([ \d]\d)([ \d.]{4})([EW])")
_ISC_ROW = re.compile(r" *[^,\s]+ *, *+[^,\s]* *, *-?[\d.]+ *, *-?[\d.]+ *,")

Row = tuple[int, Mapping[str, str], str]


class StationList(NamedTuple):
    stations: pd.DataFrame
    rejects: pd.DataFrame
    remarks: tuple[str, ...] = ()

    @classmethod
    def join(cls, lists: Sequence["StationList"]) -> "StationList":
        if not lists:
            return cls(conform(STORE["stations"], {}), conform(STORE["rejects"], {}))
        stations, rejects, remarks = zip(*lists, strict=True)
        return cls(concat(stations), concat(rejects), sum(remarks, ()))


def read_stations(source: Source) -> StationList:
    """The stations of a file, and its rejected lines."""
    found = [_checked(_rows(b"".join(stream.blocks), stream.name), stream.name) for stream in streams(source)]
    return StationList.join(found)


def read_station_frame(frame: pd.DataFrame) -> StationList:
    """The same for a DataFrame; rejects name rows, counted from 1."""
    frame = frame.reset_index(drop=not any(level and level not in frame for level in frame.index.names))
    found = match_columns([plain_name(str(name)) for name in frame], SYNONYMS)
    if missing := [name for name in _REQUIRED if name not in found]:
        raise InputError(f"the DataFrame of stations has no column {', '.join(missing)}")
    columns = [
        ["" if pd.isna(cell) else str(cell).strip() for cell in frame.iloc[:, at].tolist()] for at in found.values()
    ]
    rows = [dict(zip(found, cells, strict=True)) for cells in zip(*columns, strict=True)]
    return _checked(((at, cells, "") for at, cells in enumerate(rows, 1)), "DataFrame of stations")


def _checked(rows: Iterator[Row], name: str) -> StationList:
    stations: list[dict[str, Any]] = []
    rejects = []
    for line, cells, fault in rows:
        try:
            if fault and not (isinstance(fault, ShortRow) and cells.get("elevation_m", "given")):
                raise ValueError(fault)
            stations.append(_station(cells))
        except ValueError as error:
            label = f"station {cells['station']}: " if cells.get("station") else ""
            rejects.append({"file": name, "line": line, "reason": f"{label}{error}"})
    if not stations:
        cause = f" (line {rejects[0]['line']}: {rejects[0]['reason']})" if rejects else ""
        raise InputError(f"{name}: no station could be read{cause}")
    frame = pd.DataFrame(stations).assign(listed=True, longitude=lambda rows: wrap_longitude(rows["longitude"]))
    return StationList(conform(STORE["stations"], frame), conform(STORE["rejects"], pd.DataFrame(rejects)))


def _rows(raw: bytes, name: str) -> Iterator[Row]:
    text = decode(raw).replace("\r\n", "\n").replace("\r", "\n")
    lines = filled_lines(text)
    if not text.strip():
        raise InputError(f"{name}: the file is empty")
    if "<FDSNStationXML" in text[:5000] or ":FDSNStationXML" in text[:5000]:
        return station_rows(raw, name)
    head = text.split("\n", 50)[:50]
    if any(line.count("|") in (7, 16) and _FDSN_ROW.match(line) for line in head):
        return _by_line(lines, _fdsn_text)
    if find_header(head, SYNONYMS, _REQUIRED):
        return csv_rows(text, name, SYNONYMS, _REQUIRED)
    for pattern, cells_of in ((_ISC_ROW, _isc_list), (_QUALIFIED_ROW, _qualified), (_NEIC_ROW, _neic)):
        if any(pattern.match(line) for line in head):
            return _by_line(lines, cells_of)
    if (
        header := next((at for at, line in enumerate(head) if re.match(r"Code .*Latitude +Longitude", line)), None)
    ) is not None:
        return _by_line(((line, row) for line, row in lines if line > header + 1), _registry)
    raise InputError(f"{name}: not a station list; a CSV needs a header with station, latitude and longitude")


def _by_line(lines: Iterator[tuple[int, str]], cells_of: Callable[[str], dict[str, str] | None]) -> Iterator[Row]:
    """`cells_of` gives None for a line that is no station's, and raises ValueError for a faulty one."""
    for line, text in lines:
        try:
            if text.strip(", \t") and not text.startswith("#") and (cells := cells_of(text)):
                yield line, cells, ""
        except ValueError as error:
            yield line, {"station": re.split(r"[\s,]", text.strip())[0][:20]}, str(error)


def _split(text: str, delimiter: str, layouts: Mapping[int, tuple[str, ...]], name: str) -> dict[str, str]:
    cells = [cell.strip() for cell in text.split(delimiter)]
    if len(cells) not in layouts:
        raise ValueError(f"{len(cells)} fields where {name} has {' or '.join(map(str, layouts))}")
    return dict(zip(layouts[len(cells)], cells, strict=True))


def _fdsn_text(text: str) -> dict[str, str]:
    by_station = ("network", "station", *_POSITION, "", "start", "end")
    return _split(
        text, "|", {8: by_station, 17: (*by_station[:2], "", "", *_POSITION, *[""] * 8, "start", "end")}, "FDSN text"
    )


def _qualified(text: str) -> dict[str, str] | None:
    if text.startswith("*"):
        return None
    if not (found := _QUALIFIED_ROW.match(text)):
        raise ValueError("expected AGENCY.NETWORK.CODE.LOCATION: and a position")
    return found.groupdict()


def _neic(text: str) -> dict[str, str]:
    if not (found := _NEIC_ROW.match(text)):
        raise ValueError("not a line of the NEIC's list")
    angles = [
        sum(
            number(part or "0") / 60**at
            for at, part in enumerate(map(str.strip, found.group(first, first + 1, first + 2)))
        )
        * (-1 if found[first + 3] in "SW" else 1)
        for first in (1, 5)
    ]
    return {
        "station": text[:5].strip(),
        "latitude": str(angles[0]),
        "longitude": str(angles[1]),
        "elevation_m": text[25:32].strip(),
    }


def _registry(text: str) -> dict[str, str] | None:
    position = text[58:89].split()
    if not text[0].isalnum() or not re.search(r"\d\.\d", text[58:68]):
        if re.search(r"\d\.\d+ +-?\d+\.\d", text):
            raise ValueError("the position is not in the registry's columns")
        return None
    return {"station": text[:7].strip(), "longitude": "", **dict(zip(_POSITION, position, strict=False))}


def _isc_list(text: str) -> dict[str, str]:
    return _split(text, ",", {5: ("station", "", *_POSITION)}, "the ISC list")


def _station(cells: Mapping[str, str]) -> dict[str, Any]:
    if not cells["station"]:
        raise ValueError("the station code is missing")
    latitude, longitude = number(cells["latitude"]), number(cells["longitude"])
    if abs(latitude) > 90 or not -180 <= longitude <= 360:
        raise ValueError(f"({latitude:g}, {longitude:g}) is not a latitude and longitude")
    elevation_m = np.nan
    for column, metres in (("elevation_m", 1), ("elevation_km", 1000)):
        if cells.get(column, "").lower() not in BLANKS:
            elevation_m = metres * number(cells[column]) - number(cells.get("depth_m") or "0")
    if not -12_000 < np.nan_to_num(elevation_m) < 9_000:
        raise ValueError(f"the elevation {elevation_m:g} m is not on Earth")
    return {
        "station": cells["station"],
        "network": cells.get("network", ""),
        "latitude": latitude,
        "longitude": longitude,
        "elevation_m": elevation_m,
        "start": epoch(cells.get("start", "")),
        "end": epoch(cells.get("end", "")),
    }
