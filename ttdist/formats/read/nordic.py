"""Reader of SEISAN's Nordic format, with the old phase lines and those of Nordic2."""

import math
import re
from collections.abc import Iterator

from ttdist.core.text import decode
from ttdist.earth.constants import KM_PER_DEG
from ttdist.formats.dates import parse_time
from ttdist.formats.read.bulletin import Bulletin, Context
from ttdist.formats.read.quakeml import NORDIC_WEIGHTS
from ttdist.formats.read.records import Record, Records, optional
from ttdist.tables.frames import NO_TIME

_HEADER = re.compile(r" [12]\d{3} [ 01]\d[ 0-3]\d.[ 0-2][ \d][ 0-5][ \d][ \d][ \d.]{4}.[LRD ]")
_MAGNITUDE_TYPES = {"L": "ML", "b": "mb", "B": "mB", "s": "Ms", "S": "MS", "W": "MW", "G": "MbLg", "C": "Mc"}
_AMPLITUDE_TYPES = {"AMb": "mb", "Amb": "mb", "AMB": "mb", "AML": "ML", "AMS": "Ms", "AMs": "Ms"}
_EVENT_TYPES = {"E": "kh", "P": "sh", "I": "ki", "Q": "ke"}
_DAY_US = 86_400 * 10**6
Lines = list[tuple[int, str]]


def _is_comment(row: str) -> bool:
    return row.lstrip().startswith("#") or row[79:80] == "3"


def recognise(head: bytes) -> bool:
    first = next((row for row in head.decode("latin-1").split("\n") if row.strip() and not _is_comment(row)), "")
    return bool(_HEADER.match(first)) and first[79:].strip() in ("1", "")


def _events(text: str) -> Iterator[Lines]:
    """A blank line ends an event, as does a hypocentre after its phases. A compact file has only hypocentres."""
    rows = [row.rstrip("\r\x1a").expandtabs().replace("\xa0", " ").ljust(80) for row in text.rstrip().split("\n")]
    compact = all(_HEADER.match(row) and row[79] == "1" for row in rows)
    event: Lines = []
    for line, row in enumerate(rows, 1):
        starts = _HEADER.match(row) and row[79] == "1" and event and (compact or event[-1][1][79] in " 47")
        if event and (starts or not row.strip()):
            yield event
            event = []
        if row.strip() and not _is_comment(row):
            event.append((line, row))
    if event:
        yield event


def _clock_us(hour: str, minute: str, second: str) -> int:
    """Hours run to 48, and seconds past 60."""
    hours, minutes, seconds = int(hour.strip() or 0), int(minute.strip() or 0), float(second.strip() or 0)
    if not (0 <= hours <= 48 and 0 <= minutes <= 60 and -60 < seconds < 1000):
        raise ValueError
    return round((hours * 3600 + minutes * 60 + seconds) * 1e6)


def _day_us(row: str) -> int:
    return parse_time(f"{int(row[1:5])}-{int(row[6:8])}-{int(row[8:10])}")[0]


def _origin_time(row: str, second: str) -> int:
    try:
        return _day_us(row) + _clock_us(row[11:13], row[13:15], second)
    except ValueError:
        return NO_TIME


def _add_origins(records: Records, lines: Lines) -> list[Record]:
    """The first is the preferred one. A line that repeats its time and agency only adds magnitudes."""
    first, before = lines[0][1], len(records.origins)
    for line, row in lines:
        origins = records.origins[before:]
        if row[79] == "1" or not origins:
            if not origins or row[23:38].strip():
                origin: Record = {
                    "time": _origin_time(row, row[15:20]),
                    "latitude": optional(row[23:30]),
                    "longitude": optional(row[30:38]),
                    "depth_km": optional(row[38:43]),
                    "depth_held": row[43] == "F",
                    "epicentre_held": row[44] == "F",
                    "author": row[45:48].strip(),
                    "event_type": _EVENT_TYPES.get(first[22], ""),
                    "rank": int(not origins),
                }
                records.add(records.origins, line, origin)
            for at in (55, 63, 71):
                if row[at : at + 4].strip():
                    kind = _MAGNITUDE_TYPES.get(row[at + 4], row[at + 4].strip())
                    size = {"magnitude": optional(row[at : at + 4]), "magnitude_type": kind}
                    records.add(records.magnitudes, line, size | {"author": row[at + 5 : at + 8].strip()})
        elif row[79] == "H":
            origin = next((one for one in origins if one["author"] == row[60:63].strip()), origins[0])
            finer = {"latitude": optional(row[23:32]), "longitude": optional(row[33:43])}
            finer["depth_km"] = optional(row[44:52])
            if abs((time_us := _origin_time(row, row[15:23])) - origin["time"]) <= 10**5:
                origin |= {"time": time_us} | {name: value for name, value in finer.items() if math.isfinite(value)}
    return records.origins[before:]


def _old_cells(row: str) -> dict[str, str]:
    long_name = row[14] not in " 0123456789"
    return {
        "channel": row[6:8],
        "phase": row[10:18] if long_name else row[10:14],
        "weight": row[8] if long_name else row[14],
        "clock": row[18:29] if row[28].isdigit() and row[29] == " " else row[18:28],
        "amplitude": row[33:40],
        "period": row[40:45],
        "back_azimuth": row[46:51],
        "velocity": row[51:56],
        "residual": row[63:68],
    }


def _new_cells(row: str) -> dict[str, str]:
    """What the two parameters and the residual mean depends on the phase."""
    cells = {"channel": row[6:9], "network": row[10:12], "phase": row[16:24], "weight": row[24], "clock": row[26:37]}
    if row[16:19] == "BAZ":
        return cells | {"back_azimuth": row[37:44], "velocity": row[44:50]}
    if re.match(r"A|I[AV]|V", row[16:18]):
        return cells | {"amplitude": row[37:44], "period": row[44:50]}
    return cells | {"residual": row[63:68]}


def _reading(row: str, cells: dict[str, str], day_us: int, origin_us: int) -> Record:
    def value(name: str, *nulls: float) -> float:
        return optional(cells.get(name, ""), *nulls)

    clock, phase = cells["clock"], cells["phase"].strip()
    time_us = day_us + _clock_us(clock[:2], clock[2:4], clock[4:]) if clock.strip() else NO_TIME
    if time_us != NO_TIME and time_us < origin_us - _DAY_US // 2:
        time_us += _DAY_US
    weight = NORDIC_WEIGHTS.get(cells["weight"], math.nan)
    return {
        "station": row[1:6].strip(),
        "network": cells.get("network", "").strip(),
        "channel": cells["channel"].replace(" ", ""),
        "reported_phase": phase,
        "time": time_us,
        "precision": -len(clock.partition(".")[2].strip()),
        "reported_weight": weight,
        "excluded": weight == 0,
        "amplitude_nm": value("amplitude"),
        "amplitude_excluded": cells["weight"] == "4" and bool(cells.get("amplitude", "").strip()),
        "period_s": value("period"),
        "magnitude_type": _AMPLITUDE_TYPES.get(phase.removeprefix("I")[:3], ""),
        "back_azimuth_deg": value("back_azimuth"),
        "slowness_s_per_deg": math.inf if math.isinf(speed := value("velocity", 0, 999)) else KM_PER_DEG / speed,
        "reported_residual_s": math.nan if cells.get("amplitude", "").strip() else value("residual"),
        "reported_distance_deg": optional(row[70:75]) / KM_PER_DEG,
    }


def _add_readings(records: Records, lines: Lines, origin_us: int) -> None:
    titles = next((row for _, row in lines if row[79] == "7" or row.startswith(" STAT ")), "")
    phases = [(line, row) for line, row in lines[1:] if row[79] in " 4" and row != titles]
    new = "NTLO" in titles if titles else any(row[33] == "." and "." not in row[22:28] for _, row in phases)
    day_us = _day_us(lines[0][1])
    onsets: dict[tuple[str, int], Record] = {}
    for line, row in phases:
        cells = _new_cells(row) if new else _old_cells(row)
        try:
            reading = _reading(row, cells, day_us, origin_us)
        except ValueError:
            records.reject(line, f"the pick's time is unreadable ({cells['clock'].strip()!r})")
            continue
        if titles[57:60] == "SNR":
            reading["snr"] = optional(row[56:60])
        phase, key = reading["reported_phase"], (reading["station"], reading["time"])
        if new and phase.startswith("BAZ") and key in onsets:
            onsets[key] |= {name: reading[name] for name in ("back_azimuth_deg", "slowness_s_per_deg")}
        else:
            records.add(records.readings, line, reading)
            onsets.setdefault(key, records.readings[-1])


def read(data: bytes, context: Context) -> Bulletin:
    records = Records()
    for lines in _events(decode(data)):
        named = (re.search(r"ID:(\d{12,14})", row) for _, row in lines if row[79] == "I")
        records.events.append({"event_id": next((found[1] for found in named if found), ""), "line": lines[0][0]})
        if (origin_us := _add_origins(records, lines)[0]["time"]) != NO_TIME:
            _add_readings(records, lines, origin_us)
        else:
            for line, _ in lines[1:]:
                records.reject(line, "the line's event has no readable date")
    return records.finish(context)
