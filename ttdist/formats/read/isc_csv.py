"""Reader of the ISC's arrivals search, in its 26- and 28-field layouts."""

import html
import re

import numpy as np
import pandas as pd

from ttdist._text import decode, filled_lines
from ttdist.formats.read.bulletin import CUT_SHORT, Bulletin, Context
from ttdist.formats.read.pick_table import columns_by_line, draft_of

EVENT_START = re.compile(rb"\n *(\d+) *,[^\n]*\n(?= *(?!\1 *,)\d+ *,)")
_OLDER = (
    "event_id", "", "station", "station_latitude", "station_longitude", "station_elevation_m", "", "distance_deg", "",
    "phase", "reporters_phase", "date", "time", "residual_s", "", "amplitude_nm", "period_s", "author", "origin_date",
    "origin_time", "latitude", "longitude", "depth_km", "magnitude_author", "magnitude_type", "magnitude",
)  # fmt: skip
_NEWER = (_OLDER[0], "event_type", *_OLDER[1:3], "network", *_OLDER[3:])
_ROW = re.compile(r" *\d+ *,")
_LOST_COMMA = re.compile(r"(\S{0,40}?) *+(-?\d++\.\d++)")


def recognise(head: bytes) -> bool:
    return bool(re.search(rb"EVENTID *,[^\n]{0,1000}ISCPHASE *,", head))


def read(data: bytes, context: Context) -> Bulletin:
    text = decode(data)
    text = html.unescape(re.sub(r"<[^<>\n]*>", "", text)) if "<" in text else text
    layout = _NEWER if re.search(rb"EVENTID *, *TYPE", context.head) else _OLDER
    rows: dict[tuple[str, ...], dict[int, list[str]]] = {_OLDER: {}, _NEWER: {}}
    faulty, inside, last_id = [], context.first_line > 1, ""
    for line, row in filled_lines(text, context.first_line):
        if row.startswith(("EVENTID", "STOP")):
            inside = row.startswith("EVENTID")
            layout = (_NEWER if re.match(r"EVENTID *, *TYPE", row) else _OLDER) if inside else layout
        elif inside:
            cells = [cell.strip() for cell in row.split(",")]
            # Newer exports often lose the comma between the network and the latitude.
            if layout is _NEWER and len(cells) == len(_NEWER) - 1 and (parts := _LOST_COMMA.fullmatch(cells[4])):
                cells[4:5] = parts.groups()
            last_id = cells[0] if _ROW.match(row) else last_id
            if len(cells) == len(layout):
                rows[layout][line] = cells
            else:
                faulty.append(line)
    frames = [pd.DataFrame(list(row.values()), list(row), list(names), dtype=object) for names, row in rows.items()]
    table = pd.concat([frame.drop(columns="") for frame in frames]).sort_index().fillna("")
    table["phase"] = table["phase"].where(table["phase"] != "", table.pop("reporters_phase"))
    table["date"] = table["date"].where(table["time"] != "", "")
    draft = draft_of(columns_by_line(table.assign(agency="ISC")), context)
    draft.reject(faulty, "the row has the wrong number of fields")
    if inside and context.last:
        cut = np.flatnonzero(draft.events["event_id"] == last_id)
        for event in cut:
            draft.drop_event(event, f"{CUT_SHORT} (no STOP line)")
        draft.reject([context.first_line + text.count("\n")] * (not len(cut)), f"{CUT_SHORT} (no STOP line)")
    return draft.finish()
