"""Bulletins and station lists as `ingest` and `locate` are given them."""

import os
from typing import Any

import pandas as pd

from ttdist.core.errors import UsageError
from ttdist.formats.read import isc_csv, quakeml, via_obspy
from ttdist.formats.read.bulletin import Bulletin, Context
from ttdist.formats.read.pick_table import read_frame
from ttdist.formats.read.sources import Source, find_sources
from ttdist.formats.read.stations import StationList, read_station_frame, read_stations
from ttdist.store.reader import Reader


def _listed(items: Any) -> list[Any]:
    if items is None:
        return []
    # Text, tables and an ObsPy Catalog can be iterated over, but each is one input.
    single = isinstance(items, str | os.PathLike) or hasattr(items, "events") or hasattr(items, "keys")
    if single or not hasattr(items, "__iter__"):
        return [items]
    return list(items)


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike) and not isinstance(item, Reader)


def _in_memory(item: Any) -> Bulletin:
    if isinstance(item, pd.DataFrame) and {"EVENTID", "ISCPHASE"} <= {str(name).strip() for name in item}:
        # The header counts as line 0, so that lines are rows.
        text = item.to_csv(index=False).encode()
        return isc_csv.read(text, Context("DataFrame", first_line=0, last=False, head=text[: 2**16]))
    if isinstance(item, pd.DataFrame):
        return read_frame(item, Context("DataFrame"))
    if not hasattr(item, "events") or hasattr(item, "data_vars"):
        raise UsageError(f"cannot read a {type(item).__name__}: give paths, a DataFrame of picks or an ObsPy Catalog")
    text = via_obspy.as_quakeml(item)
    return quakeml.read(text, Context("Catalog", head=text[: 2**16], format="QuakeML"))


def given_bulletins(given: Any) -> tuple[list[Source], list[Bulletin]]:
    """The files, and the bulletins that are in memory."""
    items = _listed(given)
    return find_sources(filter(_is_path, items)), [_in_memory(item) for item in items if not _is_path(item)]


def given_stations(given: Any) -> StationList:
    """The stations listed, and the lines that were rejected."""
    lists: list[StationList] = []
    for item in _listed(given):
        if _is_path(item):
            lists += map(read_stations, find_sources([item]))
        elif isinstance(item, pd.DataFrame):
            lists.append(read_station_frame(item))
        else:
            raise UsageError(f"cannot read stations from a {type(item).__name__}: give paths or a DataFrame")
    return StationList.join(lists)
