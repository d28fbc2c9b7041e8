"""Readers of FDSN StationXML and of SeisComP's inventory XML."""

import io
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

from ttdist.core.errors import InputError
from ttdist.formats.read.xml_safe import as_utf8, refuse_entities

Row = tuple[int, dict[str, str], str]
_POSITION = {"latitude": "Latitude", "longitude": "Longitude", "elevation_m": "Elevation"}
_OPEN_END = "9999"


class _Sensor(NamedTuple):
    location: str
    channel: str
    start: str
    end: str
    elevation_m: float
    depth_m: float


def _float(text: str | None) -> float:
    try:
        return float(text or "nan")
    except ValueError:
        return math.nan


def _stations(data: bytes, name: str) -> Iterator[tuple[str, ElementTree.Element]]:
    """Each station's element, with its network's code."""
    refuse_entities(data, name)
    network, parser = "", ElementTree.XMLParser(encoding="utf-8")
    try:
        for event, element in ElementTree.iterparse(io.BytesIO(data.strip()), ("start", "end"), parser):
            tag = element.tag.rpartition("}")[2].lower()
            if event == "start" and tag == "network":
                network = element.get("code", "")
            elif event == "end" and tag == "station" and len(element):
                yield network, element
                element.clear()
    except ElementTree.ParseError as error:
        raise InputError(f"{name}, line {error.position[0]}: the XML is damaged or cut short") from None


def _at_sensor(cells: dict[str, str], sensors: list[_Sensor]) -> Iterator[dict[str, str]]:
    """A station's epoch, cut where the height of its main seismometer changes.

    That is the first by location code, high-gain ones before others. A buried sensor that repeats the ground's
    elevation, against the standard, is lowered by its depth.
    """
    ground_m, start, end = _float(cells["elevation_m"]), cells["start"][:19], cells["end"][:19] or _OPEN_END
    seismic = sorted(
        (sensor for sensor in sensors if sensor.channel[1:2] in ("H", "L", "P", "N")),
        key=lambda sensor: (sensor.channel[1] == "N", sensor.location, not sensor.channel.endswith("Z")),
    )
    spans = [(sensor.start[:19], sensor.end[:19] or _OPEN_END, sensor) for sensor in seismic]
    changes: list[tuple[str, str]] = []
    for time in sorted({start, *(time for span in spans for time in span[:2] if start < time < end)}):
        if sensor := next((sensor for first, last, sensor in spans if first <= time < last), None):
            height_m = ground_m if math.isnan(sensor.elevation_m) else sensor.elevation_m
            if abs(height_m - ground_m) < sensor.depth_m / 2:
                height_m -= sensor.depth_m
            elevation = str(height_m) if sensor.depth_m > 0 or height_m < ground_m - 10 else cells["elevation_m"]
            if not changes or changes[-1][1] != elevation:
                changes.append((time if changes else cells["start"], elevation))
    changes = changes or [(cells["start"], cells["elevation_m"])]
    for (first, elevation), (last, _) in itertools.pairwise([*changes, (cells["end"], "")]):
        yield cells | {"start": first, "end": last, "elevation_m": elevation}


def station_rows(raw: bytes, name: str) -> Iterator[Row]:
    """A row for each epoch of each station; stations are numbered in place of lines."""
    for count, (network, station) in enumerate(_stations(as_utf8(raw, raw[:200]), name), 1):
        cells = {key: station.findtext(f"{{*}}{child}", "") for key, child in _POSITION.items()}
        attributes = {"station": "code", "start": "startDate", "end": "endDate"}
        cells |= {key: station.get(attribute, "") for key, attribute in attributes.items()} | {"network": network}
        sensors = [
            _Sensor(
                channel.get("locationCode", "").strip(),
                channel.get("code", ""),
                channel.get("startDate", ""),
                channel.get("endDate", ""),
                _float(channel.findtext("{*}Elevation")),
                _float(channel.findtext("{*}Depth")),
            )
            for channel in station.findall("{*}Channel")
        ]
        yield from ((count, epoch, "") for epoch in _at_sensor(cells, sensors))


def seiscomp_rows(text: str, name: str) -> Iterator[Row]:
    """The same for a SeisComP inventory."""
    children = {key: child.lower() for key, child in _POSITION.items()} | {"start": "start", "end": "end"}
    for count, (network, station) in enumerate(_stations(text.encode(), name), 1):
        cells = {key: station.findtext(f"{{*}}{child}", "").strip() for key, child in children.items()}
        cells |= {"station": station.get("code", ""), "network": network}
        sensors = [
            _Sensor(
                location.get("code", ""),
                stream.get("code", ""),
                stream.findtext("{*}start", ""),
                stream.findtext("{*}end", ""),
                _float(location.findtext("{*}elevation")),
                _float(stream.findtext("{*}depth")),
            )
            for location in station.findall("{*}sensorLocation")
            for stream in location.findall("{*}stream")
        ]
        yield from ((count, epoch, "") for epoch in _at_sensor(cells, sensors))
