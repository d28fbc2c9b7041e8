"""Writer of ISF 1.0 (IMS1.0:short)."""

import numpy as np
import pandas as pd

from ttdist.formats.write.fixed import Page, rounded_us
from ttdist.tables.frames import as_ids, as_times, microseconds, offsets_of

END = b"STOP\n"
_ORIGIN_HEADER = (
    b"   Date       Time        Err   RMS Latitude Longitude  Smaj  Smin  Az Depth   Err Ndef Nsta Gap  mdist  Mdist"
    b" Qual   Author      OrigID\n"
)
_MAGNITUDE_HEADER = b"Magnitude  Err Nsta Author      OrigID\n"
_PHASE_HEADER = (
    b"Sta     Dist  EvAz Phase        Time      TRes  Azim AzRes   Slow   SRes Def   SNR       Amp   Per Qual"
    b" Magnitude    ArrID\n"
)
# Columns that are written where a table has them: first and last position, and decimals.
_ORIGIN_NUMBERS = {
    "time_error_s": (25, 29, 2), "rms_s": (31, 35, 3), "latitude": (37, 44, 4), "longitude": (46, 54, 4),
    "major_km": (56, 60, 1), "minor_km": (62, 66, 1), "major_azimuth_deg": (68, 70, 0), "depth_km": (72, 76, 1),
    "depth_error_km": (79, 82, 1), "used_count": (84, 87, 0), "station_count": (89, 92, 0), "gap_deg": (94, 96, 0),
    "nearest_deg": (98, 103, 2),
}  # fmt: skip
# Half the width of a Gaussian's central 90 %, in standard errors. ISF gives the depth's error at that level.
_NINETY_PERCENT = 1.6449
_PHASE_NUMBERS = {
    "distance_deg": (7, 12, 2), "azimuth_deg": (14, 18, 1), "residual_s": (42, 46, 1), "amplitude_nm": (84, 92, 2),
    "period_s": (94, 98, 2), "back_azimuth_deg": (48, 52, 1), "slowness_s_per_deg": (60, 65, 2), "snr": (78, 82, 1),
}  # fmt: skip
# ISF has no flag for a reading that must not be used.
_EXCLUSIONS = {"excluded": b" (#EXCLUDED TIME)\n", "amplitude_excluded": b" (#EXCLUDED AMPLITUDE)\n"}


def opening(title: str) -> bytes:
    return f"DATA_TYPE BULLETIN IMS1.0:short\n{title}\n".encode()


def _page(table: pd.DataFrame, width: int, numbers: dict[str, tuple[int, int, int]]) -> Page:
    page = Page(len(table), width)
    for name, (first, last, decimals) in numbers.items():
        if name in table:
            page.number(first, last, table[name], decimals)
    return page


def _arrival_ids(arrivals: pd.DataFrame, first_arrival: int) -> pd.Series:
    """The readings' ids where they fit the field; running numbers if none does."""
    ids = pd.Series(as_ids(arrivals.get("pick_id", [])))
    fitting = ids.str.fullmatch(r"[!-~]{1,11}")
    if fitting.any():
        return ids.where(fitting, "")
    return pd.Series(as_ids((first_arrival + 1 + np.arange(len(arrivals))) % 10**8))


def _with_comments(page: Page, first: int, stop: int, comments: dict[int, bytes]) -> bytes:
    if not comments:
        return page.lines(first, stop)
    return b"".join(page.lines(row, row + 1) + comments.get(row, b"") for row in range(first, stop))


def events_as_isf(
    events: pd.DataFrame, magnitudes: pd.DataFrame, arrivals: pd.DataFrame, first_event: int = 0, first_arrival: int = 0
) -> bytes:
    """Magnitudes and arrivals are sorted by `event`, a row of `events`. The firsts number the origins and arrivals.

    Withdrawn events are left out, as ISF cannot mark them.
    """
    if "depth_error_km" in events:
        events = events.assign(depth_error_km=_NINETY_PERCENT * events["depth_error_km"])
    origins, time_us = _page(events, 136, _ORIGIN_NUMBERS), rounded_us(microseconds(events["time"]), 2)
    origins.text(
        1, 10, np.strings.replace(np.datetime_as_string(as_times(time_us), "D"), "-", "/") if len(events) else ""
    )
    origins.clock(12, time_us, 2)
    if "epicentre_held" in events:
        origins.text(55, 55, np.where(events["epicentre_held"], "f", ""))
    origins.text(77, 77, np.where(events["depth_held"], "f", ""))
    origins.text(116, 117, events["event_type"].astype(object).replace("", "uk") if "event_type" in events else "uk")
    origins.text(119, 127, events["author"])
    origins.number(129, 136, first_event + 1 + np.arange(len(events)))

    sizes = _page(magnitudes, 38, {"magnitude": (7, 10, 1)})
    sizes.text(1, 5, magnitudes["magnitude_type"])
    sizes.text(21, 29, magnitudes["author"])
    sizes.number(31, 38, first_event + 1 + magnitudes["event"].to_numpy())

    ids = _arrival_ids(arrivals, first_arrival)
    id_width = max(8, int(ids.str.len().to_numpy(int).max(initial=0)))
    phases = _page(arrivals, 114 + id_width, _PHASE_NUMBERS)
    phases.text(1, 5, arrivals["station"], "station code")
    phases.text(20, 27, arrivals["reported_phase"], "phase name")
    phases.clock(29, microseconds(arrivals["time"]), np.clip(-arrivals["precision"].to_numpy(int), 0, 3))
    phases.text(74, 76, "___")
    if "weight" in arrivals:
        phases.bytes[arrivals["weight"].to_numpy() > 0, 73] = ord("T")
    phases.text(101, 102, "__")
    if "magnitude_type" in arrivals:
        phases.text(104, 108, arrivals["magnitude_type"])
    padded = ids.str.rjust(8).str.ljust(id_width).to_numpy(f"S{id_width}")
    phases.bytes[:, 114:-1] = padded.view(np.uint8).reshape(-1, id_width)
    flags: dict[int, bytes] = {}
    for name, comment in _EXCLUSIONS.items():
        for row in np.flatnonzero(arrivals.get(name, False)).tolist():
            flags[row] = flags.get(row, b"") + comment

    blocks = [
        (header, page, offsets_of(table["event"].to_numpy(), len(events)))
        for header, page, table in ((_MAGNITUDE_HEADER, sizes, magnitudes), (_PHASE_HEADER, phases, arrivals))
    ]
    out, withdrawn = [], np.broadcast_to(events.get("withdrawn", False), len(events))
    for row, (event_id, region) in enumerate(
        zip(events["event_id"], events.get("region", [""] * len(events)), strict=True)
    ):
        if withdrawn[row]:
            continue
        title = f"Event {'_'.join(event_id.split()):>8} {' '.join(region.split())}"
        out += [title.encode(), b"\n", _ORIGIN_HEADER, origins.lines(row, row + 1), b" (#PRIME)\n\n"]
        for header, page, offsets in blocks:
            if offsets[row + 1] > offsets[row]:
                out += [
                    header,
                    _with_comments(page, offsets[row], offsets[row + 1], flags if page is phases else {}),
                    b"\n",
                ]
    return b"".join(out)
