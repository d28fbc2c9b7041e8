"""Times from waveform correlation: hypoDD's dt.cc, or lines with two clock times (S. J. Gibbons' layout)."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.text import decode, filled_lines, number
from ttdist.formats.dates import parse_time
from ttdist.formats.read.sources import find_sources, streams
from ttdist.tables.frames import NO_TIME, as_times

_COLUMNS = ("line", "one", "other", "station", "phase", "weight", "time_s", "time_one", "time_other")
_UNKNOWN_S = -999
_LAYOUTS = "expected `# ID1 ID2 OTC` and then `STATION DT WEIGHT PHASE`, or `ID1 ID2 TIME1 TIME2 STATION PHASE WEIGHT`"


def _number(text: str, name: str, least: float = -math.inf) -> float:
    try:
        value = number(text)
    except ValueError:
        value = math.nan
    if not least <= value < math.inf:
        raise ValueError(f"the {name} {text[:40]!r} is not a number" + " of 0 or more" * (least == 0))
    return value


def _clock_us(text: str) -> int:
    try:
        time_us, decimals = parse_time(text)
    except ValueError:
        decimals = None
    if decimals is None:
        raise ValueError(f"{text[:40]!r} is not a date and a time, such as 2009-05-25T00:55:36.660")
    return time_us


def _rows(text: str, file: str) -> list[tuple[Any, ...]]:
    rows: list[tuple[Any, ...]] = []
    pair: tuple[str, str, float] | None = None
    for line, content in filled_lines(text.replace("\r\n", "\n").replace("\r", "\n")):
        marked, words = content.lstrip().startswith("#"), content.lstrip().removeprefix("#").split()
        try:
            if marked:
                # Any other line that starts with # is a comment, and ends the pair.
                heads = len(words) == 2 or (len(words) == 3 and words[2][-1:].isdigit())
                offset_s = _number(words[2], "origin time correction") if heads and len(words) == 3 else 0.0
                pair = (words[0], words[1], math.nan if offset_s == _UNKNOWN_S else offset_s) if heads else None
            elif len(words) == 4 and pair:
                time_s, weight = _number(words[1], "differential time") - pair[2], _number(words[2], "weight", 0)
                rows.append((line, *pair[:2], words[0].upper(), words[3], weight, time_s, NO_TIME, NO_TIME))
            elif len(words) in (7, 8):
                weight, clocks_us = _number(words[6], "weight", 0), map(_clock_us, words[2:4])
                rows.append((line, *words[:2], words[4].upper(), words[5], weight, math.nan, *clocks_us))
            else:
                raise ValueError(f"{_LAYOUTS}, but found {content.strip()[:60]!r}")
        except ValueError as error:
            raise InputError(f"{file}, line {line}: {error}") from None
    return rows


def read_differential_times(path: str) -> pd.DataFrame:
    """A row for each line. It has two clock times, or `time_s`: the travel time of `one` minus that of `other`."""
    rows = [
        row
        for source in find_sources([path])
        for stream in streams(source)
        if not stream.companion
        for row in _rows(decode(b"".join(stream.blocks)), stream.name)
    ]
    if not rows:
        raise InputError(f"{path}: it holds no differential times; {_LAYOUTS}")
    table = pd.DataFrame(rows, columns=list(_COLUMNS))
    return table.assign(**{name: as_times(table[name].to_numpy(np.int64)) for name in ("time_one", "time_other")})
