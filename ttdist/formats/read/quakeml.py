"""Reader of QuakeML 1.2, one event at a time."""

import math
import re
from collections.abc import Iterator, Mapping
from statistics import NormalDist
from xml.etree import ElementTree

from ttdist.formats.dates import parse_time
from ttdist.formats.read.bulletin import CUT_SHORT, Bulletin, Context
from ttdist.formats.read.records import Record, Records, optional
from ttdist.formats.read.velocities import NOT_A_DISPLACEMENT, names_velocity
from ttdist.formats.read.xml_safe import as_utf8, refuse_entities
from ttdist.formats.station_labels import codes_of_label, is_whole_label
from ttdist.tables.frames import NO_TIME

EVENT_START = re.compile(rb"</(?:\w+:)?event>\s*(?=<(?:\w+:)?event[\s>])")
_OPEN = re.compile(rb"<!--|(<(?:\w+:)?event[\s>][^>]*>?)")
_CLOSE = re.compile(rb"</(?:\w+:)?event\s*>")
EVENT_TYPES = {
    "earthquake": "ke", "nuclear explosion": "kn", "explosion": "kh", "chemical explosion": "kh", "quarry blast": "km",
    "mining explosion": "km", "experimental explosion": "kx", "rock burst": "kr", "induced or triggered event": "ki",
    "landslide": "ls", "meteorite": "kc",
}  # fmt: skip
_PUBLIC_ID = re.compile(rb"<(?:\w+:)?(?:pick|amplitude|origin|event)\s[^<>]*?publicID=[\"']([^\"'<>]*)")
_NM_PER_UNIT = {"m": 1e9, "mm": 1e6, "um": 1e3, "\u00b5m": 1e3, "nm": 1.0}
# Without a unit, a larger number is not in metres: ground motion of a centimetre clips most seismometers.
_MOST_UNSTATED_M = 0.01
# SeisComP, GSE2 and Nordic all give these in nm, and their converters to QuakeML keep the number.
_IN_NM = re.compile(r"(?:I?A)?(?:mb|Mb|Ms|MS|Ms_20)|AMB|A5/2")
_NOT_METRES = re.compile(r"mb|mB|Ms|Mwp|Mjma|Md|snr")
_SEISCOMP_ID = re.compile(r"smi:(?:org\.gfz|scs/|[\w.]*gempa)")
_NEAR_DEG = 0.5
# Our exports spell out in this id the codes that are too long for a waveformID's attributes.
STREAM_ID = "smi:ttdist/stream/"
STREAM_CODES = ("network", "station", "channel")
# SEISAN's weight codes. 9 keeps only the difference between S and P, as the station's clock is wrong.
NORDIC_WEIGHTS = {"0": 1.0, "1": 0.75, "2": 0.5, "3": 0.25, "4": 0.0, "9": 0.0}

Element = ElementTree.Element


def recognise(head: bytes) -> bool:
    return bool(re.search(rb"<(\w+:)?quakeml[\s>]", head))


def _text(element: Element | None, *path: str) -> str:
    for name in path:
        element = element.find(name) if element is not None else None
    return (element.text or "").strip() if element is not None else ""


def _number(element: Element | None, *path: str) -> float:
    return optional(_text(element, *path))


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


def _unspelled(text: str) -> str:
    return re.sub(r"~([0-9a-f]+)~", lambda code: chr(min(int(code[1], 16), 0xD7FF)), text)


def identity(public_id: str) -> tuple[str, str]:
    """The id and its agency; an id made up on reading, as ObsPy's are, is dropped."""
    authority = re.match(r"(?:smi|quakeml):([^/]*)/", public_id)
    agency = authority[1].upper() if authority else ""
    named = re.search(r"(?:evid|eventid)=([^&;]+)", public_id, re.I)
    event_id = named[1] if named else re.sub(r"^(?:.*/)?event/", "", public_id[authority.end() if authority else 0 :])
    if agency == "TTDIST":
        return _unspelled(event_id), ""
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


def lines_of_ids(data: bytes, line: int) -> dict[str, int]:
    """The line of each event, origin, pick and amplitude in a text that starts on `line`."""
    lines, counted = {}, 0
    for found in _PUBLIC_ID.finditer(data):
        line, counted = line + data.count(b"\n", counted, found.start()), found.start()
        lines[found[1].decode()] = line
    return lines


def read(data: bytes, context: Context) -> Bulletin:
    refuse_entities(data, context.file)
    data = as_utf8(data, context.head)
    prefixes = dict.fromkeys(re.findall(rb"xmlns:(\w+)\s*=", context.head + data[: 2**16]))
    opening = b"<events%s>" % b"".join(b' xmlns:%s="n"' % prefix for prefix in prefixes)
    records, line, counted = Records(), context.first_line, 0
    for start, end in _spans(data):
        line, counted = line + data.count(b"\n", counted, start), start
        if end is None:
            break
        try:
            event = ElementTree.fromstring(opening + data[start:end] + b"</events>")[0]
        except ElementTree.ParseError as error:
            cause = error.msg.split(":")[0]
            records.reject(line + error.position[0] - 1, f"an event is not stored: its XML has a fault ({cause})")
            continue
        for element in event.iter():
            element.tag = element.tag.rpartition("}")[2]
        seiscomp = _is_from_seiscomp(event)
        _settle_missing_weights(records, event, seiscomp)
        add_event(records, event, line, lines_of_ids(data[start:end], line), seiscomp)
    if context.last and not re.search(rb"</(\w+:)?quakeml\s*>", data[counted:]):
        records.reject(line, f"{CUT_SHORT} (no closing tag); an event that it breaks off is not stored")
    return records.finish(context)


def _is_from_seiscomp(event: Element) -> bool:
    """By its id or, as agencies set their own prefix, by arrivals that are named after their pick and origin."""
    if _SEISCOMP_ID.match(event.get("publicID", "")):
        return True
    for origin in event.findall("origin"):
        if (arrival := origin.find("arrival")) is not None:
            name, start = arrival.get("publicID", ""), _text(arrival, "pickID") + "_"
            origin_name = origin.get("publicID", "").rpartition("/")[2]
            if origin_name and name.startswith(start) and name[len(start) :].endswith(origin_name):
                return True
    return False


def _settle_missing_weights(records: Records, event: Element, seiscomp: bool) -> None:
    """SeisComP's stylesheet gives no time weight to an arrival whose time is switched off; here it gets 0.

    That shows only beside other weights. Elsewhere a missing weight says nothing.
    """
    for origin in event.findall("origin"):
        arrivals = origin.findall("arrival")
        bare = [arrival for arrival in arrivals if arrival.find("timeWeight") is None]
        weighted = bool(bare) and any(_number(arrival, "timeWeight") > 0 for arrival in arrivals)
        for arrival in bare:
            direction_used = _text(arrival, "backazimuthWeight") or _text(arrival, "horizontalSlownessWeight")
            if seiscomp and (weighted or direction_used):
                ElementTree.SubElement(arrival, "timeWeight").text = "0"
                records.remark("SeisComP's arrivals that lack a time weight beside others are taken as switched off")
            elif weighted:
                records.remark("some arrivals of an origin have a time weight and some none; those with none are used")


def _magnitudes(event: Element) -> list[Element]:
    """The preferred one comes first, and then those of the preferred origin, as an author's first of a type counts."""

    def order(magnitude: Element) -> tuple[bool, bool]:
        return (
            magnitude.get("publicID") != _text(event, "preferredMagnitudeID"),
            _text(magnitude, "originID") != _text(event, "preferredOriginID"),
        )

    return sorted((magnitude for magnitude in event.findall("magnitude") if not _rejected(magnitude)), key=order)


def add_event(records: Records, event: Element, line: int, lines: Mapping[str, int], seiscomp: bool) -> None:
    """Read an event's element, whose tags have no namespace. `seiscomp` amplitudes have a unit for each type."""
    event_id, agency = identity(event.get("publicID", ""))
    records.events.append(
        {
            "event_id": _text(event, "nordic_event_id") or event_id,
            "agency": agency,
            "region": _text(event, "description", "text"),
            "withdrawn": _text(event, "type") in ("not existing", "duplicate"),
            "line": line,
        }
    )
    origins = [(origin, _origin(origin, event)) for origin in event.findall("origin")]
    for origin, row in origins:
        records.add(records.origins, lines.get(origin.get("publicID", ""), line), row)
    for magnitude in _magnitudes(event):
        row = {"magnitude": _number(magnitude, "mag", "value"), "magnitude_type": _text(magnitude, "type")}
        records.add(records.magnitudes, line, row | {"author": _author(magnitude)})
    picks = dict(_picks(event, origins))
    for element, row in _with_amplitudes(event, picks, seiscomp, records):
        at = lines.get(element.get("publicID", ""), line)
        if fault := row.pop("fault", ""):
            records.reject(at, f"at {row['station']}, {fault}" if row["station"] else fault)
        else:
            records.add(records.readings, at, row)


def _rejected(element: Element) -> bool:
    return _text(element, "evaluationStatus") == "rejected"


def _origin(origin: Element, event: Element) -> Record:
    return {
        "time": _time(origin)[0],
        "latitude": _number(origin, "latitude", "value"),
        "longitude": _number(origin, "longitude", "value"),
        "depth_km": _number(origin, "depth", "value") / 1000,
        "depth_held": _text(origin, "depthType") == "operator assigned",
        "epicentre_held": _text(origin, "epicenterFixed") in ("true", "1"),
        "author": _author(origin),
        "event_type": EVENT_TYPES.get(_text(event, "type"), ""),
        "centroid": _text(origin, "type") == "centroid",
        "rejected": _rejected(origin),
        "rank": 2 * (origin.get("publicID") == _text(event, "preferredOriginID"))
        + (origin.find("arrival") is not None),
    }


def _at_station(*elements: Element) -> Record:
    stream = next((child for element in elements for child in element.findall("waveformID")), Element(""))
    codes = {name: stream.get(f"{name}Code", "").strip() for name in STREAM_CODES}
    if _text(stream).startswith(STREAM_ID):
        spelled = _text(stream).removeprefix(STREAM_ID).split("/")
        return codes | dict(zip(STREAM_CODES, map(_unspelled, spelled), strict=False))
    # Converters from NonLinLoc put its whole label in the station's code.
    if not codes["network"] and is_whole_label(codes["station"]):
        codes |= {name: code for name, code in codes_of_label(codes["station"]).items() if code}
    return codes


def _time_uncertainty_s(pick: Element) -> float:
    """One standard error, in s. An uncertainty that states its confidence level is scaled as a Gaussian's."""
    uncertainty_s = _number(pick, "time", "uncertainty")
    if math.isnan(uncertainty_s):
        uncertainty_s = (_number(pick, "time", "lowerUncertainty") + _number(pick, "time", "upperUncertainty")) / 2
    percent = _number(pick, "time", "confidenceLevel")
    if 1 < percent < 99.9999:
        return uncertainty_s / NormalDist().inv_cdf(0.5 + percent / 200)
    return uncertainty_s


def _picks(event: Element, origins: list[tuple[Element, Record]]) -> Iterator[tuple[Element, Record]]:
    """The best origin that has arrivals says which picks count. Residuals are those of the starting origin."""

    def standing(pair: tuple[Element, Record]) -> tuple[bool, bool, bool, int]:
        row = pair[1]
        return not row["rejected"], math.isfinite(row["latitude"] + row["longitude"]), not row["centroid"], row["rank"]

    ranked = sorted((pair for pair in origins if pair[1]["time"] != NO_TIME), key=standing)
    arrivals = {_text(one, "pickID"): (one, row) for origin, row in ranked for one in origin.findall("arrival")}
    judge = next((row for origin, row in reversed(ranked) if origin.find("arrival") is not None), None)
    start = ranked[-1][1] if ranked else {}
    for pick in event.findall("pick"):
        arrival, origin = arrivals.get(pick.get("publicID", ""), (None, {}))
        (time_us, decimals), phase = _time(pick), _text(arrival, "phase") or _text(pick, "phaseHint")
        weight = _number(arrival, "timeWeight") if origin is judge else math.nan
        coded_weight = NORDIC_WEIGHTS.get(_text(pick, "nordic_pick_weight"), math.nan)
        # An arrival must name its phase, so a nameless pick cannot have one.
        left_out = judge is not None and origin is not judge and bool(phase)
        near = origin is start or (
            bool(origin) and all(abs(origin[name] - start[name]) < _NEAR_DEG for name in ("latitude", "longitude"))
        )
        row = _at_station(pick) | {
            "reported_phase": phase,
            "time": time_us,
            "precision": -decimals,
            "reported_distance_deg": _number(arrival, "distance") if near else math.nan,
            "reported_residual_s": _number(arrival, "timeResidual") if origin is start else math.nan,
            "excluded": _rejected(pick) or left_out or 0 in (weight, coded_weight),
            "pick_id": pick.get("publicID", ""),
            "time_uncertainty_s": _time_uncertainty_s(pick),
            "reported_weight": weight if math.isnan(coded_weight) else coded_weight,
            "back_azimuth_deg": _number(pick, "backazimuth", "value"),
            "slowness_s_per_deg": _number(pick, "horizontalSlowness", "value"),
        }
        if time_us == NO_TIME:
            row["fault"] = f"a pick's time is unreadable ({_text(pick, 'time', 'value')[:40]!r})"
        yield pick, row


def _displacement(amplitude: Element, kinds: list[str], seiscomp: bool, records: Records) -> Record:
    """The amplitude in nm, or a fault. `kinds` are the names that tell what it measures."""
    value, unit = _number(amplitude, "genericAmplitude", "value"), _text(amplitude, "unit")
    if any(map(names_velocity, kinds)):
        return {"fault": f"{NOT_A_DISPLACEMENT} ({value:g})"}
    # SeisComP's stylesheet writes `other` for every unit that QuakeML lacks, such as nm.
    if seiscomp and unit == "other" and _IN_NM.fullmatch(kinds[0]):
        records.remark("SeisComP's amplitudes for mb and Ms whose unit is 'other' are taken as nm")
        unit = "nm"
    if seiscomp and kinds[0].startswith("ML") and unit in ("", "mm", "other"):
        return {"fault": f"an {kinds[0]} amplitude is that of a Wood-Anderson trace, not of the ground"}
    if not unit and ((seiscomp and _NOT_METRES.match(kinds[0])) or _MOST_UNSTATED_M <= abs(value) < math.inf):
        if not any(map(_IN_NM.fullmatch, kinds[:1] if seiscomp else kinds)):
            return {"fault": f"an amplitude of type {kinds[0]!r} has no unit, and is not in metres ({value:g})"}
        records.remark("amplitudes for mb and Ms that state no unit, and cannot be in metres, are taken as nm")
        unit = "nm"
    if unit == "other":
        return {"fault": f"an amplitude of type {kinds[0]!r} has the unit 'other', which may be anything"}
    if unit and unit not in _NM_PER_UNIT:
        return {"fault": f"an amplitude in {unit} is not a displacement"}
    return {"amplitude_nm": value * _NM_PER_UNIT[unit or "m"]}


def _with_amplitudes(
    event: Element, picks: dict[Element, Record], seiscomp: bool, records: Records
) -> Iterator[tuple[Element, Record]]:
    """A row for each pick, with its shortest-period amplitude; its other amplitudes follow on rows of their own."""
    types = {_text(child, "amplitudeID"): _text(child, "type") for child in event.findall("stationMagnitude")}
    phases = {row["pick_id"]: row["reported_phase"] for row in picks.values()}
    by_pick: dict[str, list[tuple[Element, Record]]] = {}
    for amplitude in event.findall("amplitude"):
        kind = types.get(amplitude.get("publicID", "?"), "") or _text(amplitude, "magnitudeHint")
        kinds = [_text(amplitude, "type"), kind, phases.get(_text(amplitude, "pickID"), "")]
        measured = _displacement(amplitude, kinds, seiscomp, records) | {
            "period_s": _number(amplitude, "period", "value"),
            "magnitude_type": kind or (kinds[0] if seiscomp else ""),
            "snr": _number(amplitude, "snr"),
            "amplitude_excluded": _rejected(amplitude),
        }
        by_pick.setdefault(_text(amplitude, "pickID"), []).append((amplitude, measured))

    def alone(amplitude: Element, measured: Record, *pick: Element) -> tuple[Element, Record]:
        named = {"time": NO_TIME, "reported_phase": _text(amplitude, "type"), "pick_id": amplitude.get("publicID", "")}
        return amplitude, _at_station(amplitude, *pick) | named | measured

    def order(pair: tuple[Element, Record]) -> tuple[bool, bool, float]:
        period_s = pair[1]["period_s"]
        return "fault" in pair[1], pair[1]["amplitude_excluded"], math.inf if math.isnan(period_s) else period_s

    for pick, row in picks.items():
        linked = sorted(by_pick.pop(pick.get("publicID", "?"), []), key=order)
        if linked and "fault" not in linked[0][1] and "fault" not in row:
            row |= linked.pop(0)[1]
        yield pick, row
        yield from (alone(*pair, pick) for pair in linked)
    yield from (alone(*pair) for pairs in by_pick.values() for pair in pairs)
