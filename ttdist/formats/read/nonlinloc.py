"""Reader of NonLinLoc's observations (NLLOC_OBS) and of its .hyp files."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from ttdist.core.text import decode
from ttdist.earth.constants import KM_PER_DEG
from ttdist.formats.dates import parse_time
from ttdist.formats.read.bulletin import Bulletin, Context
from ttdist.formats.read.quakeml import identity
from ttdist.formats.read.records import Record, Records, optional
from ttdist.formats.station_labels import codes_of_label
from ttdist.tables.frames import NO_TIME

_OBSERVATION = re.compile(rb"(?m)^[ \t]*(?:\S+[ \t]+){6}\d{8}[ \t]+\d{1,4}[ \t]+\S+[ \t]+(?:GAU|BOX|QUAL)[ \t]")
# An error this large is NonLinLoc's way to write a weight of zero.
_UNUSED_ERROR_S = 999


class _Line(NamedTuple):
    number: int
    text: str
    skipped: bool  # it follows !SKIP_NEXT_LINE


def recognise(head: bytes) -> bool:
    return bool(re.search(rb'(?m)^NLLOC "', head) or _OBSERVATION.search(head))


def _time_us(minute: str, seconds: str) -> int:
    if not -3600 < float(seconds) < 86_400:
        raise ValueError
    return parse_time(minute)[0] + round(float(seconds) * 1e6)


def _reading(records: Records, line: _Line, km_per_unit: float) -> Record:
    given, _, computed = (part.split() for part in line.text.partition(" > "))
    if len(given) < 11:
        raise ValueError(f"{len(given)} fields where an observation has 14 or 15")
    given, computed = given + [""] * 4, computed + [""] * 7
    try:
        time_us = _time_us(f"{given[6]} {given[7].zfill(4)}", given[8])
    except ValueError:
        raise ValueError(f"the pick's time is unreadable ({' '.join(given[6:9])[:40]!r})") from None
    error_s, weight = optional(given[10], -1, 0), optional(given[14])
    # A star on the instrument says that the clock is wrong, and one on the phase that its weight is zero.
    starred = given[1].startswith("*") or given[4].startswith("*")
    unweighted = 0 in (weight, optional(computed[2])) or _UNUSED_ERROR_S <= error_s < math.inf
    if given[9] == "QUAL":
        records.remark(
            "QUAL codes mean what a control file's LOCQUAL2ERR says, so such picks are used with no uncertainty"
        )
        error_s = math.nan
    if optional(given[12]) > 0:
        records.remark("NonLinLoc's amplitudes have no set unit, and are not stored")
    codes = codes_of_label(given[0])
    return codes | {
        "channel": codes["channel"] or given[2].strip("?"),
        "reported_phase": given[4].removeprefix("*").strip("?"),
        "time": time_us,
        "precision": -min(6, max(1, len(given[8].partition(".")[2].rstrip("0")))),
        "time_uncertainty_s": error_s,
        "period_s": optional(given[13], -1, 0),
        "reported_weight": weight,
        "excluded": line.skipped or starred or unweighted,
        "reported_residual_s": optional(computed[1]),
        "reported_distance_deg": optional(computed[6], 0) * km_per_unit / KM_PER_DEG,
    }


def _origin(words: list[str], transform: str) -> Record:
    """Without a transform, the latitude and longitude are km on the user's own grid."""
    try:
        time_us = _time_us(f"{'-'.join(words[2:5])} {int(words[5]):02d}:{int(words[6]):02d}", words[7])
        place = {"latitude": optional(words[9]), "longitude": optional(words[11]), "depth_km": optional(words[13])}
    except (ValueError, IndexError):
        return {"time": NO_TIME}
    return {"time": time_us} | (place if transform != "NONE" else {})


def _add_event(records: Records, lines: list[_Line]) -> None:
    keyed = {line.text.split()[0]: (line.number, line.text.split()) for line in lines}

    def word(key: str) -> str:
        return "".join(keyed.get(key, (0, []))[1][1:2])

    event_id, agency = identity(word("PUBLIC_ID")) if word("PUBLIC_ID") != "None" else ("", "")
    records.events.append({"event_id": event_id, "agency": agency, "partial": True, "line": lines[0].number})
    transform, listing, before = word("TRANSFORM") or word("TRANS"), "NLLOC" not in keyed, len(records.readings)
    for line in lines:
        if (key := line.text.split()[0]) in ("PHASE", "END_PHASE"):
            listing = key == "PHASE"
        elif listing and key != "PUBLIC_ID":
            try:
                reading = _reading(records, line, KM_PER_DEG if transform == "GLOBAL" else 1)
            except ValueError as error:
                records.reject(line.number, str(error))
            else:
                records.add(records.readings, line.number, reading)
    if "GEOGRAPHIC" in keyed:
        number, words = keyed["GEOGRAPHIC"]
        records.add(records.origins, number, _origin(words, transform) | {"rejected": '"REJECTED"' in lines[0].text})
    elif readings := records.readings[before:]:
        first_us = min((reading["excluded"], reading["time"]) for reading in readings)[1]
        records.add(records.origins, lines[0].number, {"time": first_us})
    if "NLLOC" in keyed and "END_NLLOC" not in keyed:
        records.remark("an event has no END_NLLOC line, so the file may be cut short")


def _lines(records: Records, text: str) -> Iterator[_Line]:
    """The lines before !END_FILE, with single blanks. A skipped line is given only if it is an observation."""
    rows = enumerate((" ".join(row.split()) for row in text.split("\n")), 1)
    skipped = False
    for number, row in rows:
        if skipped and not _OBSERVATION.match(row.encode()):
            skipped = False
        elif row.startswith("!END_FILE"):
            break
        else:
            yield _Line(number, row, skipped)
            skipped = row.startswith("!SKIP_NEXT_LINE")
    for number, row in rows:
        if row and not row.startswith(("#", "!")):
            records.reject(number, "the line stands after !END_FILE")


def read(data: bytes, context: Context) -> Bulletin:
    """A blank line ends an event of observations, and END_NLLOC a located one."""
    records = Records()
    events: list[list[_Line]] = [[]]
    for line in _lines(records, decode(data)):
        row = line.text
        located = bool(events[-1]) and events[-1][0].text.startswith("NLLOC ")
        if row.startswith("NLLOC ") or (not located and (not row or row.startswith("PUBLIC_ID "))):
            events.append([])
        if row and not row.startswith(("#", "!")):
            events[-1].append(line)
        if row.startswith(("END_NLLOC", "!END_EVENT")):
            events.append([])
    for lines in filter(None, events):
        _add_event(records, lines)
    return records.finish(context)
