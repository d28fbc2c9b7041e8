"""Reader of QuakeML 1.2, one event at a time."""

import math
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from ttdist._frames import NO_TIME, as_times
from ttdist._text import number
from ttdist.formats.dates import parse_time
from ttdist.formats.read.bulletin import CUT_SHORT, Bulletin, Context, Draft
from ttdist.formats.read.xml_safe import as_utf8, refuse_entities

EVENT_START = re.compile(rb"</(?:\w+:)?event>\s*(?=<(?:\w+:)?event[\s>])")
_OPEN = re.compile(rb"<!--|(<(?:\w+:)?event[\s>][^>]*>?)")
_CLOSE = re.compile(rb"</(?:\w+:)?event\s*>")
EVENT_TYPES = {
    "earthquake": "ke", "nuclear explosion": "kn", "explosion": "kh", "chemical explosion": "kh", "quarry blast": "km",
    "mining explosion": "km", "experimental explosion": "kx", "rock burst": "kr", "induced or triggered event": "ki",
    "landslide": "ls", "meteorite": "kc",
}  # fmt: skip

Element = ElementTree.Element
Rows = list[dict[str, Any]]


def recognise(head: bytes) -> bool:
    return bool(re.search(rb"<(\w+:)?quakeml[\s>]", head))


def _text(element: Element | None, *path: str) -> str:
    for name in path:
        element = element.find(name) if element is not None else None
    return (element.text or "").strip() if element is not None else ""


def _number(element: Element | None, *path: str) -> float:
    try:
        return number(text) if (text := _text(element, *path)) and text != "NaN" else math.nan
    except ValueError:
        return math.inf


def _time(element: Element) -> tuple[int, int]:
    try:
        text = _text(element, "time", "value")
        time_us, decimals = parse_time(text)
    except ValueError:
        return NO_TIME, 0
    # Writers pad with zeros, so these say nothing of the precision.
    return time_us, min(decimals or 0, max(1, len(f"{time_us % 10**6:06d}".rstrip("0"))))


def _author(element: Element) -> str:
    return _text(element, "creationInfo", "agencyID") or _text(element, "creationInfo", "author")


def _identity(public_id: str) -> tuple[str, str]:
    """The id and its agency; an id made up on reading, as ObsPy's are, is dropped."""
    authority = re.match(r"(?:smi|quakeml):([^/]*)/", public_id)
    agency = authority[1].upper() if authority else ""
    named = re.search(r"(?:evid|eventid)=([^&]+)", public_id)
    event_id = named[1] if named else re.sub(r"^(?:.*/)?event/", "", public_id[authority.end() if authority else 0 :])
    if agency == "TTDIST":
        return re.sub(r"~([0-9a-f]+)~", lambda code: chr(min(int(code[1], 16), 0xD7FF)), event_id), ""
    made_up = agency == "LOCAL" and re.search(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$", event_id)
    return "" if made_up else event_id, agency.removeprefix("LOCAL")


def _spans(data: bytes) -> Iterator[tuple[int, int | None]]:
    """Where each event starts and ends; the end is None if the text stops first."""
    at, last_comment_end = 0, data.rfind(b"-->")
    while found := _OPEN.search(data, at):
        at = found.end()
        if found[1]:
            close = found if found[1].endswith(b"/>") else _CLOSE.search(data, found.start())
            yield found.start(), close.end() if close else None
            at = close.end() if close else len(data)
        elif at <= last_comment_end:
            at = data.index(b"-->", at) + 3


def read(data: bytes, context: Context) -> Bulletin:
    refuse_entities(data, context.file)
    data = as_utf8(data, context.head)
    prefixes = dict.fromkeys(re.findall(rb"xmlns:(\w+)\s*=", context.head + data[: 2**16]))
    opening = b"<events%s>" % b"".join(b' xmlns:%s="n"' % prefix for prefix in prefixes)
    events: Rows = []
    tables: tuple[Rows, Rows, Rows] = ([], [], [])
    faults, line, counted = [], context.first_line, 0
    for start, end in _spans(data):
        line, counted = line + data.count(b"\n", counted, start), start
        if end is None:
            break
        try:
            event = ElementTree.fromstring(opening + data[start:end] + b"</events>")[0]
        except ElementTree.ParseError as error:
            faults.append(
                (
                    line + error.position[0] - 1,
                    f"an event is not stored: its XML has a fault ({error.msg.split(':')[0]})",
                )
            )
            continue
        for element in event.iter():
            element.tag = element.tag.rpartition("}")[2]
        for rows, event_rows in zip(tables, (_origins(event), _magnitudes(event), _readings(event)), strict=True):
            rows += [row | {"event": len(events), "line": line} for row in event_rows]
        event_id, agency = _identity(event.get("publicID", ""))
        events.append(
            {"event_id": event_id, "agency": agency, "region": _text(event, "description", "text"), "line": line}
        )
    draft = Draft(context, pd.DataFrame(events, columns=["event_id", "agency", "region", "line"]))
    if context.last and not re.search(rb"</(\w+:)?quakeml\s*>", data[counted:]):
        faults.append((line, f"{CUT_SHORT} (no closing tag); an event that it breaks off is not stored"))
    for line, reason in faults:
        draft.reject([line], reason)
    origins, magnitudes, readings = (pd.DataFrame(rows) for rows in tables)
    for table in (origins, readings):
        table["time"] = as_times(table["time"].to_numpy(np.int64) if len(table) else np.empty(0, np.int64))
    draft.set_origins(origins)
    draft.name_events_by_time()
    draft.set_magnitudes(magnitudes)
    reasons = readings["fault"].unique() if len(readings) else ()
    draft.set_arrivals(readings, {reason: readings["fault"] == reason for reason in reasons if reason})
    return draft.finish()


def _origins(event: Element) -> Rows:
    kind, preferred = EVENT_TYPES.get(_text(event, "type"), ""), _text(event, "preferredOriginID")
    return [
        {
            "time": _time(origin)[0],
            "latitude": _number(origin, "latitude", "value"),
            "longitude": _number(origin, "longitude", "value"),
            "depth_km": _number(origin, "depth", "value") / 1000,
            "depth_held": _text(origin, "depthType") == "operator assigned",
            "epicentre_held": _text(origin, "epicenterFixed") in ("true", "1"),
            "author": _author(origin),
            "event_type": kind,
            "centroid": _text(origin, "type") == "centroid",
            "rank": 2 * (origin.get("publicID") == preferred) + (origin.find("arrival") is not None),
        }
        for origin in event.findall("origin")
    ]


def _magnitudes(event: Element) -> Rows:
    return [
        {
            "magnitude": _number(magnitude, "mag", "value"),
            "magnitude_type": _text(magnitude, "type"),
            "author": _author(magnitude),
        }
        for magnitude in event.findall("magnitude")
    ]


def _readings(event: Element) -> Rows:
    """A row for each pick, with its shortest-period amplitude; its other amplitudes follow on rows of their own."""
    preferred = _text(event, "preferredOriginID")
    origins = sorted(event.findall("origin"), key=lambda origin: origin.get("publicID") == preferred)
    arrivals = {_text(arrival, "pickID"): arrival for origin in origins for arrival in origin.findall("arrival")}
    own_arrivals = set(origins[-1].findall("arrival")) if origins else set()
    types = {_text(child, "amplitudeID"): _text(child, "type") for child in event.findall("stationMagnitude")}
    amplitudes: dict[str, list[Element]] = {}
    for amplitude in event.findall("amplitude"):
        amplitudes.setdefault(_text(amplitude, "pickID"), []).append(amplitude)

    def at_station(*elements: Element) -> dict[str, Any]:
        stream = next((child for element in elements for child in element.findall("waveformID")), Element(""))
        return {
            "station": stream.get("stationCode", "").strip(),
            "network": stream.get("networkCode", "").strip(),
            **{
                "reported_phase": "",
                "magnitude_type": "",
                "fault": "",
                "time": NO_TIME,
                "precision": 0,
                "excluded": False,
            },
        }

    def measured(amplitude: Element) -> dict[str, Any]:
        return {
            "amplitude_nm": _number(amplitude, "genericAmplitude", "value") * 1e9,
            "period_s": _number(amplitude, "period", "value"),
            "magnitude_type": types.get(amplitude.get("publicID", ""), "") or _text(amplitude, "magnitudeHint"),
        }

    def on_own_row(amplitude: Element, *pick: Element) -> dict[str, Any]:
        unit = _text(amplitude, "unit")
        fault = f"an amplitude in {unit} is not a displacement" if unit not in ("", "m") else ""
        return (
            at_station(amplitude, *pick)
            | measured(amplitude)
            | {"reported_phase": _text(amplitude, "type"), "fault": fault}
        )

    rows = []
    for pick in event.findall("pick"):
        arrival, (time_us, decimals) = arrivals.get(pick.get("publicID", "")), _time(pick)
        child = arrival if arrival in own_arrivals else None
        row = at_station(pick) | {
            "reported_phase": _text(arrival, "phase") or _text(pick, "phaseHint"),
            "time": time_us,
            "precision": -decimals,
            "reported_distance_deg": _number(child, "distance"),
            "reported_residual_s": _number(child, "timeResidual"),
            "excluded": _text(pick, "evaluationStatus") == "rejected",
            "fault": "a pick's time is unreadable" if time_us == NO_TIME else "",
        }
        linked = amplitudes.pop(pick.get("publicID", "?"), [])
        linked.sort(
            key=lambda one: (
                _text(one, "unit") not in ("", "m"),
                np.nan_to_num(_number(one, "period", "value"), nan=1e9),
            )
        )
        if linked and _text(linked[0], "unit") in ("", "m"):
            row |= measured(linked.pop(0))
        rows += [row, *(on_own_row(amplitude, pick) for amplitude in linked)]
    return rows + [on_own_row(amplitude) for others in amplitudes.values() for amplitude in others]
