"""Which of a bulletin's places the rows of a table of stations stand for."""

import numpy as np
import pandas as pd

from ttdist.core.notes import Note, warning
from ttdist.core.types import Array
from ttdist.core.wording import first_few
from ttdist.earth.constants import RADIUS_KM
from ttdist.methods.places import match_places, vectors_of

_STATION_COLUMNS = ("station", "network", "latitude", "longitude", "within_km")
_TERM_KEYS = ("region", "phase")


def matched(table: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
    """The rows whose station is among the places, with that `place`.

    A row with a position needs the same code at the same place. One without stands for every place of its code, or
    for those of its `network` where that tells them apart.
    With a column `within_km`, a row stands for every place of its code within that distance.
    """
    pairs = _pairs(table, places)
    return pairs[~pairs["tied"]].drop(columns=["tied", "borrowed"])


def notes_on_matching(name: str, table: pd.DataFrame, places: pd.DataFrame) -> list[Note]:
    """Warnings of the rows that `matched` leaves out, or gives to a station of another network."""
    columns = _STATION_COLUMNS + _TERM_KEYS if "network" in table else _STATION_COLUMNS
    stations = table[[column for column in columns if column in table]].drop_duplicates()
    pairs = _pairs(stations, places)
    notes = []
    if absent := sorted(set(stations["station"]) - set(pairs["station"])):
        text = f"{len(absent):,} stations of {name} have no readings here, or another position: {first_few(absent)}"
        notes.append(warning(text))
    if len(tied := pairs[pairs["tied"]]):
        codes = sorted({f"{row.network}.{row.station}" for row in tied.itertuples()})
        text = f"rows of {name} are left out where several fit a station and none has its network: {first_few(codes)}"
        notes.append(warning(text))
    if len(lent := pairs[pairs["borrowed"] & ~pairs["tied"]]):
        lent = lent.assign(to=places["network"].to_numpy(object)[lent["place"]])
        codes = sorted({f"{row.network}.{row.station} to {row.to}.{row.station}" for row in lent.itertuples()})
        notes.append(warning(f"rows of {name} are applied to the same code in another network: {first_few(codes)}"))
    return notes


def _pairs(table: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
    """Rows with their `place`, and whether they are `tied` for it or `borrowed` from another network."""
    table = table.assign(tied=False, borrowed=False).drop(columns="place", errors="ignore")
    codes = pd.DataFrame({"station": places["station"].to_numpy(object), "place": np.arange(len(places))})
    if "within_km" in table:
        pairs = table.astype({"station": object}).merge(codes)
        apart_km = RADIUS_KM * np.linalg.norm(vectors_of(pairs) - vectors_of(places)[pairs["place"]], axis=1)
        return pairs[apart_km <= pairs["within_km"]]
    placed = table["latitude"].notna().to_numpy() if "latitude" in table else np.zeros(len(table), bool)
    rows = table[placed]
    place = match_places(rows["station"].to_numpy(), vectors_of(rows), places) if len(rows) else np.zeros(0, int)
    found = rows.assign(place=place)[place >= 0]
    if placed.all():
        return found
    by_code = table[~placed].astype({"station": object}).merge(codes[~codes["place"].isin(place)])
    if "network" in by_code:
        by_code = _by_network(by_code, places["network"].to_numpy(object)[by_code["place"]])
    return pd.concat([found, by_code], ignore_index=True) if len(found) else by_code


def _by_network(pairs: pd.DataFrame, place_networks: Array) -> pd.DataFrame:
    """Of pairs of a row and a place of its code, each place's best, which are tied if there are several.

    Its own network comes first, then none. A station is often in several networks, so another one serves too, if
    that row has no place in its own.
    """
    own = pairs["network"] == place_networks
    has_own = own.groupby([pairs["station"], pairs["network"]]).transform("any")
    general = pairs["network"] == ""
    rank = pd.Series(np.select([own, general], [0, 1], 2), pairs.index)[own | general | ~has_own]
    keys = [name for name in ("place", *_TERM_KEYS) if name in pairs]
    pairs = pairs.assign(borrowed=~own & ~general & (place_networks != ""))
    best = pairs.loc[rank.index[rank == rank.groupby([pairs[name] for name in keys]).transform("min")]]
    return best.assign(tied=best.duplicated(keys, keep=False))
