"""Reader of GSE2.0 bulletins, whose amplitudes are in nm."""

import re

from ttdist.core.text import decode
from ttdist.formats.dates import parse_time
from ttdist.formats.read.bulletin import Bulletin, Context
from ttdist.formats.read.records import Record, Records, optional
from ttdist.tables.frames import NO_TIME

_DATE = re.compile(r"\d{4}/[ \d]\d/[ \d]\d ")
_READING = re.compile(r".{31}\d{4}/")


def recognise(head: bytes) -> bool:
    """By the titles of the columns, as the version may be missing or be that of the message."""
    return bool(
        re.search(rb"(?im)^[^\S\n]*Date\s+Time\s+Latitude\s+Longitude\s+Depth\s+Ndef|^DATA_TYPE BULLETIN GSE2", head)
    )


def _add_origin(records: Records, line: int, row: str) -> None:
    try:
        time_us = parse_time(row[:22])[0]
    except ValueError:
        time_us = NO_TIME
    origin = {
        "time": time_us,
        "latitude": optional(row[24:33]),
        "longitude": optional(row[33:43]),
        "depth_km": optional(row[46:52]),
        "depth_held": row[53] in "fd",
        "epicentre_held": row[44] == "f",
        "author": row[104:113].strip(),
        "origin_id": row[113:].strip(),
    }
    records.add(records.origins, line, origin)
    for at in (71, 82, 93):
        if row[at + 2 : at + 6].strip():
            size = {"magnitude": optional(row[at + 2 : at + 6]), "magnitude_type": row[at : at + 2].strip()}
            records.add(records.magnitudes, line, size | {"author": origin["author"]})


def _reading(row: str) -> Record:
    """Some agencies write the amplitude one column late, so its neighbours take the blank after them too."""
    time_us, decimals = parse_time(row[31:52])
    return {
        "station": row[:5].strip(),
        "reported_distance_deg": optional(row[6:12]),
        "reported_phase": row[23:30].strip(),
        "time": time_us,
        "precision": -(decimals or 0),
        "reported_residual_s": optional(row[53:58]),
        "back_azimuth_deg": optional(row[59:64], -1),
        "slowness_s_per_deg": optional(row[72:77], -1),
        "snr": optional(row[88:94], -1),
        "amplitude_nm": optional(row[94:104], -1),
        "period_s": optional(row[104:110], -1),
        "magnitude_type": row[110:112].strip(),
        "pick_id": row[124:].strip(),
    }


def read(data: bytes, context: Context) -> Bulletin:
    records, part, stopped = Records(), "", False
    for line, text in enumerate(decode(data).replace("\xa0", " ").split("\n"), 1):
        row, words = text.rstrip().expandtabs().ljust(132), text.split()
        if not words or words[0] == "." or words[0].startswith("("):
            continue
        if words[0].upper() == "EVENT":
            records.events.append({"event_id": "".join(words[1:2]), "region": "", "line": line})
            part, stopped = "origins", False
        elif words[0] in ("STOP", "BEGIN", "DATA_TYPE"):
            part, stopped = "", stopped or words[0] == "STOP"
        elif part and words[:2] == ["Sta", "Dist"]:
            part = "readings"
        elif part == "readings" or (part and _READING.match(row)):
            try:
                records.add(records.readings, line, _reading(row))
            except ValueError:
                records.reject(line, f"the pick's time is unreadable ({row[31:52].strip()!r})")
        elif part and _DATE.match(row):
            _add_origin(records, line, row)
        elif part and (kind := re.search(r" [amg] [ipgo] (\w\w)$", text.rstrip())) and records.origins:
            records.origins[-1]["event_type"] = kind[1]
        elif part and words[0] not in ("Date", "rms") and words[0][0].isalpha():
            records.events[-1]["region"] = text.strip()
    if not stopped:
        records.remark("there is no STOP line, so the file may be cut short")
    return records.finish(context)
