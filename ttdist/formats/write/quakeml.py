"""Writer of QuakeML 1.2."""

import base64
import hashlib
import math
import re
from collections.abc import Iterator
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import pandas as pd

from ttdist.formats.read.quakeml import STREAM_CODES, STREAM_ID
from ttdist.formats.write.csv import iso_times
from ttdist.tables.frames import offsets_of

OPENING = (
    b'<?xml version="1.0" encoding="UTF-8"?>\n<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" '
    b'xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">\n<eventParameters publicID="smi:ttdist/catalogue">\n'
)
END = b"</eventParameters>\n</q:quakeml>\n"
# By the second letter of the ISF code. The first is s for suspected, or k, f or d for known.
_TYPE_NAMES = {
    "e": "earthquake", "n": "nuclear explosion", "h": "explosion", "m": "mining explosion",
    "x": "experimental explosion", "r": "rock burst", "i": "induced or triggered event", "l": "landslide",
    "c": "meteorite",
}  # fmt: skip
_RESOURCE_ID = re.compile(r"(?:smi|quakeml):[A-Za-z\d][\w.*()~'-]{2,}/[\w.*()~'-][\w.*()+?~'=,;#/&-]*", re.ASCII)
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]")
# The schema's limits on the length of text.
CODE_LENGTH = 8
_TYPE_LENGTH = 32
_AGENCY_LENGTH = 64
_STANDARD_ERROR_PERCENT = 68.27


def _leaf(tag: str, value: Any) -> str:
    if value is None or value == "" or (isinstance(value, float) and math.isnan(value)):
        return ""
    return f"<{tag}>{f'{value:.9g}' if isinstance(value, float) else escape(_CONTROL.sub(' ', str(value)))}</{tag}>"


def _node(tag: str, *children: str, public_id: str = "") -> str:
    inside = "".join(children)
    return f"<{tag}{f' publicID={quoteattr(public_id)}' if public_id else ''}>{inside}</{tag}>" if inside else ""


def _quantity(tag: str, value: Any, uncertainty: float | None = None, level_percent: float | None = None) -> str:
    error = _leaf("uncertainty", uncertainty)
    level = _leaf("confidenceLevel", level_percent) if error else ""
    return _node(tag, _leaf("value", value), error, level) if _leaf("value", value) else ""


def _spelled(text: str) -> str:
    """A resource id has a small alphabet, so other characters are spelled out."""
    return re.sub(r"[^A-Za-z0-9_.-]", lambda char: f"~{ord(char[0]):x}~", text)


def _single(value: Any) -> float | None:
    """A single-precision number without the digits that it never had."""
    return None if value is None else float(f"{value:.7g}")


def _event_type(event: dict[Any, Any]) -> str:
    if event["withdrawn"]:
        return _leaf("type", "not existing")
    code = "kl" if event["event_type"] == "ls" else event["event_type"]
    if not code.startswith(tuple("ksfd")) or code[1:] not in _TYPE_NAMES:
        return ""
    return _leaf("type", _TYPE_NAMES[code[1]]) + _leaf("typeCertainty", "suspected" if code[0] == "s" else "known")


def _unplaced(event: dict[Any, Any]) -> str:
    """An origin must have an epicentre, so a comment keeps the time."""
    return _node("comment", _leaf("text", f"No epicentre is known. The origin time is {event['time']}."))


def events_as_quakeml(events: pd.DataFrame, magnitudes: pd.DataFrame, arrivals: pd.DataFrame) -> Iterator[bytes]:
    """Magnitudes and arrivals are sorted by `event`, a row of `events`."""
    starts = [offsets_of(table["event"].to_numpy(), len(events)) for table in (magnitudes, arrivals)]
    sizes, arrivals = magnitudes.to_dict("records"), arrivals.assign(time=iso_times(arrivals["time"]))
    # An id that several readings share cannot name a pick.
    arrivals["shares_id"] = arrivals["pick_id"].duplicated(keep=False)
    for row, event in enumerate(events.assign(time=iso_times(events["time"])).to_dict("records")):
        name, placed = _spelled(event["event_id"]), math.isfinite(event["latitude"] + event["longitude"])
        readings = arrivals.iloc[starts[1][row] : starts[1][row + 1]].to_dict("records")
        parts = [_reading(item, f"smi:ttdist/{{}}/{name}/{at}") for at, item in enumerate(readings)]
        yield (
            _node(
                "event",
                _leaf("preferredOriginID", f"smi:ttdist/origin/{name}" if placed else ""),
                _event_type(event),
                _node("description", _leaf("text", event.get("region"))),
                _origin(event, name, "".join(arrival for _, arrival in parts)) if placed else _unplaced(event),
                *(
                    _node(
                        "magnitude",
                        _quantity("mag", item["magnitude"]),
                        _leaf("type", item["magnitude_type"][:_TYPE_LENGTH]),
                        _node("creationInfo", _leaf("agencyID", item["author"][:_AGENCY_LENGTH])),
                        public_id=f"smi:ttdist/magnitude/{name}/{at}",
                    )
                    for at, item in enumerate(sizes[starts[0][row] : starts[0][row + 1]])
                ),
                *(pick for pick, _ in parts),
                public_id=f"smi:ttdist/event/{name}",
            ).encode()
            + b"\n"
        )


def _origin(event: dict[Any, Any], name: str, arrivals: str) -> str:
    def metres(column: str) -> float:
        return event.get(column, math.nan) * 1000

    ellipse = [
        _leaf("minHorizontalUncertainty", metres("minor_km")),
        _leaf("maxHorizontalUncertainty", metres("major_km")),
        _leaf("azimuthMaxHorizontalUncertainty", event.get("major_azimuth_deg")),
    ]
    described = (
        [_leaf("preferredDescription", "uncertainty ellipse"), _leaf("confidenceLevel", 90)] if ellipse[0] else []
    )
    quality = {
        "usedPhaseCount": "used_count", "usedStationCount": "station_count", "depthPhaseCount": "depth_phase_count",
        "standardError": "rms_s", "azimuthalGap": "gap_deg", "secondaryAzimuthalGap": "secondary_gap_deg",
        "minimumDistance": "nearest_deg",
    }  # fmt: skip
    return _node(
        "origin",
        _quantity("time", event["time"], event.get("time_error_s"), _STANDARD_ERROR_PERCENT),
        *(_quantity(axis, event[axis]) for axis in ("latitude", "longitude")),
        _quantity("depth", metres("depth_km"), metres("depth_error_km"), _STANDARD_ERROR_PERCENT),
        _leaf("depthType", "operator assigned" if event["depth_held"] else "from location"),
        _node("quality", *(_leaf(tag, event.get(column)) for tag, column in quality.items())),
        _node("originUncertainty", *ellipse, *described),
        _node("comment", _leaf("text", f"{event['status']}: {event['reason']}" if "status" in event else "")),
        _node("creationInfo", _leaf("agencyID", event["author"][:_AGENCY_LENGTH])),
        _leaf("evaluationStatus", "rejected" if event["withdrawn"] else ""),
        arrivals,
        public_id=f"smi:ttdist/origin/{name}",
    )


def _pick_id(reading: dict[Any, Any], public_id: str) -> str:
    """The reading's id if it is a resource id, and otherwise one of ours that ends with it."""
    given = reading["pick_id"]
    if _RESOURCE_ID.fullmatch(given) and not reading["shares_id"]:
        return given
    return public_id.format("pick") + (f"/{_spelled(given)}" if given else "")


def _arrival(reading: dict[Any, Any], pick_id: str, public_id: str) -> str:
    # A pick of no arrival counts as unused. That is right for one that relocation could not name.
    if reading.get("phase") == "" and not reading["excluded"]:
        return ""
    weight = 0.0 if reading["excluded"] else reading.get("weight")
    numbers = {"azimuth": "azimuth_deg", "distance": "distance_deg", "timeResidual": "residual_s"}
    return _node(
        "arrival",
        _leaf("pickID", pick_id),
        _leaf("phase", reading.get("phase") or reading["reported_phase"]) or "<phase/>",
        *(_leaf(tag, round(reading[column], 4)) for tag, column in numbers.items() if column in reading),
        _leaf("timeWeight", _single(weight)),
        public_id=public_id.format("arrival"),
    )


def _fitting(code: str) -> str:
    """A code that is too long keeps its start, and a hash keeps it apart from others that start alike."""
    if len(code) <= CODE_LENGTH:
        return code
    return (code[:3] + base64.b32encode(hashlib.sha256(code.encode()).digest()).decode())[:CODE_LENGTH]


def _stream(reading: dict[Any, Any]) -> str:
    codes = [_CONTROL.sub(" ", reading.get(name, "")) for name in STREAM_CODES]
    network, station, channel = (quoteattr(_fitting(code)) for code in codes)
    attributes = f"networkCode={network} stationCode={station}"
    if reading.get("channel"):
        attributes += f" channelCode={channel}"
    if max(map(len, codes)) <= CODE_LENGTH:
        return f"<waveformID {attributes}/>"
    return f"<waveformID {attributes}>{STREAM_ID}{'/'.join(map(_spelled, codes))}</waveformID>"


def _reading(reading: dict[Any, Any], public_id: str) -> tuple[str, str]:
    """The pick with its amplitude, and the arrival."""
    stream = _stream(reading)
    pick = arrival = amplitude = ""
    if pick_id := _pick_id(reading, public_id) if reading["time"] else "":
        pick = _node(
            "pick",
            _quantity("time", reading["time"], _single(reading.get("time_uncertainty_s"))),
            stream,
            _quantity("horizontalSlowness", _single(reading.get("slowness_s_per_deg"))),
            _quantity("backazimuth", _single(reading.get("back_azimuth_deg"))),
            _leaf("phaseHint", reading["reported_phase"]),
            _leaf("evaluationStatus", "rejected" if reading["excluded"] else ""),
            public_id=pick_id,
        )
        pick, arrival = pick + "\n", _arrival(reading, pick_id, public_id) + "\n"
    if size := _quantity("genericAmplitude", float(f"{reading.get('amplitude_nm', math.nan):.7g}") * 1e-9):
        amplitude = _node(
            "amplitude",
            size,
            _leaf("type", "" if pick_id else reading["reported_phase"][:_TYPE_LENGTH]),
            _leaf("unit", "m"),
            _quantity("period", round(reading["period_s"], 4)),
            _leaf("pickID", pick_id),
            stream,
            _leaf("snr", _single(reading.get("snr"))),
            _leaf("magnitudeHint", reading["magnitude_type"][:_TYPE_LENGTH]),
            _leaf("evaluationStatus", "rejected" if reading["amplitude_excluded"] else ""),
            public_id=public_id.format("amplitude"),
        )
    return pick + amplitude, arrival
