"""Reader of NonLinLoc's observations (NLLOC_OBS) and of its .hyp files."""

import math
import re

from ttdist.core.text import decode
from ttdist.earth.constants import KM_PER_DEG
from ttdist.formats.dates import parse_time
from ttdist.formats.read.bulletin import Bulletin, Context
from ttdist.formats.read.quakeml import identity
from ttdist.formats.read.records import Record, Records, optional
from ttdist.tables.frames import NO_TIME

_OBSERVATION = re.compile(rb"(?m)^[ \t]*(?:\S+[ \t]+){6}\d{8}[ \t]+\d{1,4}[ \t]+\S+[ \t]+(?:GAU|BOX)[ \t]")
# An error this large is NonLinLoc's way to write a weight of zero.
_UNUSED_ERROR_S = 999


def recognise(head: bytes) -> bool:
    return bool(re.search(rb'(?m)^NLLOC "', head) or _OBSERVATION.search(head))


def _time_us(minute: str, seconds: str) -> int:
    if not -3600 < float(seconds) < 86_400:
        raise ValueError
    return parse_time(minute)[0] + round(float(seconds) * 1e6)


def _reading(row: str, km_per_unit: float) -> Record:
    given, _, computed = (part.split() for part in row.partition(" > "))
    if len(given) < 11:
        raise ValueError(f"{len(given)} fields where an observation has 14 or 15")
    given, computed = given + [""] * 4, computed + [""] * 7
    try:
        time_us = _time_us(f"{given[6]} {given[7].zfill(4)}", given[8])
    except ValueError:
        raise ValueError(f"the pick's time is unreadable ({' '.join(given[6:9])[:40]!r})") from None
    error_s, weight = optional(given[10], -1, 0), optional(given[14])
    return {
        "station": given[0],
        "channel": given[2].strip("?"),
        "reported_phase": given[4].strip("?"),
        "time": time_us,
        "precision": -min(6, max(1, len(given[8].partition(".")[2].rstrip("0")))),
        "time_uncertainty_s": error_s,
        "period_s": optional(given[13], -1, 0),
        "reported_weight": weight,
        "excluded": 0 in (weight, optional(computed[2])) or _UNUSED_ERROR_S <= error_s < math.inf,
        "reported_residual_s": optional(computed[1]),
        "reported_distance_deg": optional(computed[6], 0) * km_per_unit / KM_PER_DEG,
        "has_amplitude": optional(given[12]) > 0,
    }


def _origin(words: list[str], transform: str) -> Record:
    """Without a transform, the latitude and longitude are km on the user's own grid."""
    try:
        time_us = _time_us(f"{'-'.join(words[2:5])} {int(words[5]):02d}:{int(words[6]):02d}", words[7])
        place = {"latitude": optional(words[9]), "longitude": optional(words[11]), "depth_km": optional(words[13])}
    except (ValueError, IndexError):
        return {"time": NO_TIME}
    return {"time": time_us} | (place if transform != "NONE" else {})


def _add_event(records: Records, lines: list[tuple[int, str]]) -> None:
    keyed = {row.split()[0]: (line, row.split()) for line, row in lines}

    def word(key: str) -> str:
        return "".join(keyed.get(key, (0, []))[1][1:2])

    event_id, agency = identity(word("PUBLIC_ID")) if word("PUBLIC_ID") != "None" else ("", "")
    records.events.append({"event_id": event_id, "agency": agency, "partial": True, "line": lines[0][0]})
    transform, listing, before = word("TRANSFORM") or word("TRANS"), "NLLOC" not in keyed, len(records.readings)
    for line, row in lines:
        if (key := row.split()[0]) in ("PHASE", "END_PHASE"):
            listing = key == "PHASE"
        elif listing and key != "PUBLIC_ID":
            try:
                reading = _reading(row, KM_PER_DEG if transform == "GLOBAL" else 1)
            except ValueError as error:
                records.reject(line, str(error))
                continue
            if reading.pop("has_amplitude"):
                records.remark("NonLinLoc's amplitudes have no set unit, and are not stored")
            records.add(records.readings, line, reading)
    if "GEOGRAPHIC" in keyed:
        line, words = keyed["GEOGRAPHIC"]
        records.add(records.origins, line, _origin(words, transform) | {"rejected": '"REJECTED"' in lines[0][1]})
    elif readings := records.readings[before:]:
        first_us = min((reading["excluded"], reading["time"]) for reading in readings)[1]
        records.add(records.origins, lines[0][0], {"time": first_us})
    if "NLLOC" in keyed and "END_NLLOC" not in keyed:
        records.remark("an event has no END_NLLOC line, so the file may be cut short")


def read(data: bytes, context: Context) -> Bulletin:
    """A blank line ends an event of observations, and END_NLLOC a located one."""
    records = Records()
    events: list[list[tuple[int, str]]] = [[]]
    for line, text in enumerate(decode(data).split("\n"), 1):
        row = " ".join(text.split())
        located = bool(events[-1]) and events[-1][0][1].startswith("NLLOC ")
        ends = row.startswith(("END_NLLOC", "!END_EVENT", "!END_FILE"))
        if row.startswith("NLLOC ") or (not located and (not row or row.startswith("PUBLIC_ID "))):
            events.append([])
        if row and not row.startswith(("#", "!")):
            events[-1].append((line, row))
        if ends:
            events.append([])
    for lines in filter(None, events):
        _add_event(records, lines)
    return records.finish(context)
