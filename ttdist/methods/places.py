"""Which position a reading's station code stands for."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.types import Array
from ttdist.earth.constants import RADIUS_KM
from ttdist.earth.geodesy import unit_vectors
from ttdist.jit.decorators import kernel
from ttdist.tables.declaration import conform
from ttdist.tables.frames import NO_TIME, microseconds
from ttdist.tables.schema import STORE

SAME_PLACE_KM = 1.0
PLACING_COLUMNS = ("site", "reported_distance_deg")
UNKNOWN, AMBIGUOUS, MISPLACED = -1, -2, -3
UNPLACED = {
    UNKNOWN: "station unknown at that date",
    AMBIGUOUS: "station code at several places",
    MISPLACED: "bulletin's distance disagrees with the station's position",
}
_DISTANCE_TOLERANCE_DEG = 0.5
_OTHER_ORIGIN_DEG = 5.0
_FOREVER = np.iinfo(np.int64).max


def placing_counts(place: Array) -> dict[str, int]:
    return {f"readings not usable: {reason}": int((place == code).sum()) for code, reason in UNPLACED.items()}


def station_columns(places: pd.DataFrame, place: Array | slice | pd.Series) -> dict[str, Array]:
    """The code and position of some places, as tables of results give them."""
    return {name: places[name].to_numpy()[place] for name in ("station", "latitude", "longitude")}


def vectors_of(table: pd.DataFrame) -> Array:
    return unit_vectors(table["latitude"].to_numpy(), table["longitude"].to_numpy())


def _pairs(codes: Array, others: Array) -> tuple[Array, Array]:
    """The positions in both of every pair of equal codes, in the order of `codes`."""
    number = pd.factorize(np.concatenate([np.asarray(codes, object), others]))[0]
    order = np.argsort(number[len(codes) :], kind="stable")
    first, stop = np.searchsorted(number[len(codes) :][order], number[: len(codes)] + np.array([[0], [1]]))
    asked = np.repeat(np.arange(len(codes)), stop - first)
    return asked, order[np.arange(len(asked)) + np.repeat(stop - np.cumsum(stop - first), stop - first)]


def match_places(codes: Array, vectors: Array, table: pd.DataFrame) -> Array:
    """The row of `table` with each code, within SAME_PLACE_KM of each vector; -1 if there is none."""
    asked, row = _pairs(codes, table["station"].to_numpy(object))
    apart_km = np.linalg.norm(vectors[asked] - vectors_of(table)[row], axis=1) * RADIUS_KM
    order = np.argsort(-apart_km, kind="stable")
    order = order[apart_km[order] <= SAME_PLACE_KM]
    found = np.full(len(codes), -1)
    found[asked[order]] = row[order]
    return found


@dataclass(frozen=True)
class Places:
    """`table` has a row for each distinct position of each code; `epochs` is the store's stations with its `place`."""

    table: pd.DataFrame
    epochs: pd.DataFrame

    @classmethod
    def of(cls, stations: pd.DataFrame) -> "Places":
        vectors = vectors_of(stations)
        first = np.arange(len(stations))
        repeated = np.flatnonzero(pd.Index(stations["station"]).duplicated(keep=False))
        for rows in stations.iloc[repeated].groupby("station").indices.values() if len(repeated) else ():
            left = repeated[rows]
            while len(left):
                near = np.linalg.norm(vectors[left] - vectors[left[0]], axis=1) * RADIUS_KM <= SAME_PLACE_KM
                first[left[near]] = left[0]
                left = left[~near]
        heads, place = np.unique(first, return_inverse=True)
        return cls(stations[STORE["sites"].names].iloc[heads].reset_index(drop=True), stations.assign(place=place))

    @classmethod
    def heard(cls, codes: Array, stations: pd.DataFrame, source: str) -> "Places":
        """The places of these codes, in order of first use."""
        rank = pd.Index(pd.unique(codes.astype(object))).get_indexer(stations["station"])
        heard = np.flatnonzero(rank >= 0)
        if not len(heard):
            raise InputError(
                f"{source} has no position for any station of its readings; add them with `ttdist ingest --stations`"
            )
        return cls.of(stations.iloc[heard[np.argsort(rank[heard], kind="stable")]].reset_index(drop=True))

    def clashes(self) -> list[str]:
        """Codes listed at two places that neither network nor date tells apart."""
        listed = self._spans(self.epochs[self.epochs["listed"] & self.epochs["station"].duplicated(keep=False)])
        pairs = listed.merge(listed, on="station")
        networks = (pairs["network_x"] == pairs["network_y"]) | (pairs["network_x"] == "") | (pairs["network_y"] == "")
        overlap = (pairs["start_x"] < pairs["end_y"]) & (pairs["start_y"] < pairs["end_x"])
        return sorted(set(pairs["station"][networks & overlap & (pairs["place_x"] != pairs["place_y"])]))

    @staticmethod
    def _spans(epochs: pd.DataFrame) -> pd.DataFrame:
        end = microseconds(epochs["end"])
        return epochs.assign(start=microseconds(epochs["start"]), end=np.where(end == NO_TIME, _FOREVER, end))

    def assign(self, events: pd.DataFrame, arrivals: pd.DataFrame, sites: pd.DataFrame) -> Array:
        """The place of each reading, or a negative code of UNPLACED.

        A position on the reading's own line wins. Otherwise the code's epochs at the event's date compete:
        its own network first, then listed before seen in bulletins, then by the bulletin's distance.
        """
        site, event = arrivals["site"].to_numpy(), arrivals["event"].to_numpy()
        reported = arrivals["reported_distance_deg"].to_numpy()
        sources, vectors = vectors_of(events), vectors_of(self.table)

        def misfit_deg(rows: Array, place: Array) -> Array:
            return _misfit_deg(sources, vectors, event.take(rows), np.array(place, np.int32), reported.take(rows))

        site_place = match_places(sites["station"].to_numpy(), vectors_of(sites), self.table)
        asked, epoch = _pairs(sites["station"].to_numpy(), self.epochs["station"].to_numpy(object))
        asked, epoch = asked[site_place[asked] < 0], epoch[site_place[asked] < 0]
        dated = (microseconds(self.epochs["start"]) != NO_TIME) | (microseconds(self.epochs["end"]) != NO_TIME)
        simple = ~dated[epoch] & (np.bincount(asked)[asked] == 1)
        site_place[asked[simple]] = self.epochs["place"].to_numpy()[epoch[simple]]
        place = site_place.astype(np.int32)[site]
        if not simple.all():
            options = self._spans(self.epochs.iloc[epoch[~simple]]).assign(site=asked[~simple])
            rows = np.flatnonzero(np.isin(site, options["site"]))
            same_network = (options["network"] == sites["network"].to_numpy()[options["site"]]) & (
                options["network"] != ""
            )
            options = options.assign(rank=2 * same_network + options["listed"])
            times = microseconds(events["time"])[event[rows]]
            pairs = pd.DataFrame({"row": rows, "site": site[rows], "time": times}).merge(
                options[["site", "start", "end", "place", "rank"]].drop_duplicates()
            )
            pairs = pairs[(pairs["start"] <= pairs["time"]) & (pairs["time"] < pairs["end"])]
            pairs = pairs[pairs["rank"] == pairs.groupby("row")["rank"].transform("max")]
            pairs = pairs.drop_duplicates(["row", "place"])
            place[pairs["row"]] = AMBIGUOUS
            fits = misfit_deg(pairs["row"].to_numpy(), pairs["place"].to_numpy()) <= _DISTANCE_TOLERANCE_DEG
            chosen = pairs[fits | ~pairs["row"].duplicated(keep=False)].drop_duplicates("row", keep=False)
            place[chosen["row"]] = chosen["place"]
        rows = np.flatnonzero((place >= 0) & np.isfinite(reported))
        off = _disagree(misfit_deg(rows, place[rows]), event[rows], place[rows], reported[rows], vectors)
        place[rows[off]] = MISPLACED
        return place


@kernel
def _misfit_deg(sources: Array, stations: Array, event: Array, place: Array, reported_deg: Array) -> Array:
    out = np.empty(len(event))
    for row in range(len(event)):
        cosine = 0.0
        for axis in range(3):
            cosine += sources[event[row], axis] * stations[place[row], axis]
        out[row] = abs(
            math.degrees(math.acos(1.0 if cosine > 1 else -1.0 if cosine < -1 else cosine)) - reported_deg[row]
        )
    return out


def _disagree(misfit_deg: Array, event: Array, place: Array, reported_deg: Array, vectors: Array) -> Array:
    """Mark distances that are off, allowing for an event whose distances all refer to another origin.

    The allowance comes only from misfits that a nearby origin could explain, however many codes are listed elsewhere.
    """
    off = misfit_deg > _DISTANCE_TOLERANCE_DEG
    if not off.any():
        return off
    near = np.isin(event, event[off]) & (misfit_deg <= _OTHER_ORIGIN_DEG)
    groups = pd.Series(misfit_deg[near]).groupby(event[near])
    usual = groups.transform("median").where(groups.transform("size") >= 4, 0).to_numpy()
    off[near] &= misfit_deg[near] > 4 * usual
    share = np.bincount(event, off) / np.maximum(np.bincount(event), 1)
    for rows in (slice(*np.searchsorted(event, [at, at + 1])) for at in np.flatnonzero(share > 0.5)):
        # A far origin shows in that one point fits nearly all the distances.
        fits = _misfit_from_best_point_deg(vectors[place[rows]], reported_deg[rows]) <= _DISTANCE_TOLERANCE_DEG
        if len(set(place[rows])) >= 6 and fits.mean() >= 0.9 and np.ptp(reported_deg[rows]) > 2 * _OTHER_ORIGIN_DEG:
            off[rows] = ~fits
    return off


def _misfit_from_best_point_deg(stations: Array, distance_deg: Array) -> Array:
    misfit_deg = np.zeros(len(stations))
    for _ in range(4):
        best = misfit_deg <= np.quantile(misfit_deg, 0.85)
        point = np.linalg.lstsq(stations[best], np.cos(np.radians(distance_deg[best], dtype=float)), rcond=None)[0]
        cosine = stations @ point / max(float(np.linalg.norm(point)), 1e-9)
        misfit_deg = np.abs(np.degrees(np.arccos(np.clip(cosine, -1, 1))) - distance_deg)
    return misfit_deg


def seen_stations(sites: pd.DataFrame) -> pd.DataFrame:
    """The positions that a bulletin's own lines give."""
    return conform(STORE["stations"], sites.dropna(subset=["latitude", "longitude"]), fill=True)


def merge_stations(old: pd.DataFrame, listed: pd.DataFrame, seen: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Add listed stations, which replace older rows of their code, network and start, and those seen in bulletins.

    Also returns the codes that the replacement moved.
    """
    key = ["station", "network", "start"]
    replaced = old["listed"].to_numpy() & pd.MultiIndex.from_frame(old[key]).isin(pd.MultiIndex.from_frame(listed[key]))
    gone = old[replaced]
    # A row that is listed again unchanged stays where it is.
    replaced &= ~pd.concat([listed, old]).duplicated().to_numpy()[len(listed) :]
    moved = gone["station"][match_places(gone["station"].to_numpy(), vectors_of(gone), listed) < 0]
    table = pd.concat([old[~replaced], listed, seen], ignore_index=True).drop_duplicates(ignore_index=True)
    place = Places.of(table).epochs["place"]
    # A position seen in a bulletin is kept only if it is a new place. Rows keep their order.
    new_place = ~place.duplicated() & ~place.isin(place[table["listed"]])
    return conform(STORE["stations"], table[table["listed"] | new_place]), sorted(set(moved))
