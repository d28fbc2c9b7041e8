"""Arrivals with their events' origins and their stations' positions beside them."""

import numpy as np
import pandas as pd

from ttdist.earth.geodesy import distance_azimuth
from ttdist.methods.places import vectors_of
from ttdist.tables.declaration import POSITION, declare
from ttdist.tables.frames import labels

ORIGIN = declare(
    "",
    "origin_time | time | | Origin time of the event, UTC",
    POSITION.replace("Geographic latitude", "Latitude of the epicentre").replace("Longitude,", "Its longitude,"),
    "depth_km | float64 | km | Depth of the event",
).columns
STATION = declare(
    "",
    """
    station_latitude    | float64 | degrees_north | Latitude of the station
    station_longitude   | float64 | degrees_east  | Longitude of the station
    station_elevation_m | float64 | m             | Height of the sensor above sea level
    station_azimuth_deg | float64 | degree        | Azimuth from the station to the event
    """,
).columns


def beside(
    arrivals: pd.DataFrame, origins: pd.DataFrame, places: pd.DataFrame | None, wanted: list[str]
) -> pd.DataFrame:
    """The `wanted` columns, of the arrivals' own and those of ORIGIN and STATION.

    `arrivals` has a coded `event_id`, and for STATION a `place` in `places`.
    """
    ids = pd.Index(origins["event_id"], dtype=object)
    event = ids.get_indexer(labels(arrivals["event_id"]))[arrivals["event_id"].array.codes]
    columns = {name: arrivals[name] for name in wanted if name in arrivals}
    for name in {column.name for column in ORIGIN} & set(wanted):
        columns[name] = origins[name.removeprefix("origin_")].to_numpy()[event]
    for name in {column.name for column in STATION} & set(wanted):
        assert places is not None
        place = arrivals["place"].to_numpy()
        if name == "station_azimuth_deg":
            values = distance_azimuth(vectors_of(places)[place], vectors_of(origins)[event])[1]
        else:
            values = places[name.removeprefix("station_")].to_numpy()[place]
        columns[name] = np.where(place >= 0, values, np.nan)
    return pd.DataFrame({name: columns[name] for name in wanted}, arrivals.index, copy=False)
