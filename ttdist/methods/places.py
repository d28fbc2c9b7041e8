"""Which position a reading's station code stands for."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.types import Array
from ttdist.earth.constants import RADIUS_KM
from ttdist.earth.geodesy import unit_vectors
from ttdist.formats.station_labels import with_labels_taken_apart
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
    code_number, other_number = np.split(number, [len(codes)])
    order = np.argsort(other_number, kind="stable")
    first = np.searchsorted(other_number[order], code_number, "left")
    counts = np.searchsorted(other_number[order], code_number, "right") - first
    asked = np.repeat(np.arange(len(codes)), counts)
    turn = np.arange(len(asked)) - (np.cumsum(counts) - counts)[asked]
    return asked, order[first[asked] + turn]


def match_places(codes: Array, vectors: Array, table: pd.DataFrame) -> Array:
    """The row of `table` with each code, within SAME_PLACE_KM of each vector; -1 if there is none."""
    asked, row = _pairs(codes, table["station"].to_numpy(object))
    apart_km = np.linalg.norm(vectors[asked] - vectors_of(table)[row], axis=1) * RADIUS_KM
    # The nearest is written last, and so stays.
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
        first = np.arange(len(stations))  # the first row at each row's place
        repeated = np.flatnonzero(pd.Index(stations["station"]).duplicated(keep=False))
        rows_by_code = stations.iloc[repeated].groupby("station").indices if len(repeated) else {}
        for rows in rows_by_code.values():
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
        stations = with_labels_taken_apart(stations)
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
        site = arrivals["site"].to_numpy()
        distances = _Distances(
            sources=vectors_of(events),
            places=vectors_of(self.table),
            event=arrivals["event"].to_numpy(),
            reported_deg=arrivals["reported_distance_deg"].to_numpy(),
        )
        site_place, open_site, open_epoch = self._place_sites(sites)
        place = site_place.astype(np.int32)[site]
        if len(open_site):
            rows = np.flatnonzero(np.isin(site, open_site))
            time_us = microseconds(events["time"])[distances.event[rows]]
            readings = pd.DataFrame({"row": rows, "site": site[rows], "time": time_us})
            rivals = _best_at_date(readings, self._ranked_epochs(sites, open_site, open_epoch))
            place[rivals["row"]] = AMBIGUOUS
            chosen = _told_apart(rivals, distances)
            place[chosen["row"]] = chosen["place"]
        rows = np.flatnonzero((place >= 0) & np.isfinite(distances.reported_deg))
        place[rows[_disagree(distances, rows, place[rows])]] = MISPLACED
        return place

    def _place_sites(self, sites: pd.DataFrame) -> tuple[Array, Array, Array]:
        """The place of each site that has a position, or whose code has one undated epoch; else UNKNOWN.

        Also returns the pairs of a site and an epoch between which each reading must choose.
        """
        codes = sites["station"].to_numpy()
        site_place = match_places(codes, vectors_of(sites), self.table)
        site, epoch = _pairs(codes, self.epochs["station"].to_numpy(object))
        unplaced = site_place[site] < 0
        site, epoch = site[unplaced], epoch[unplaced]
        dated = (microseconds(self.epochs["start"]) != NO_TIME) | (microseconds(self.epochs["end"]) != NO_TIME)
        certain = ~dated[epoch] & (np.bincount(site)[site] == 1)
        site_place[site[certain]] = self.epochs["place"].to_numpy()[epoch[certain]]
        return site_place, site[~certain], epoch[~certain]

    def _ranked_epochs(self, sites: pd.DataFrame, site: Array, epoch: Array) -> pd.DataFrame:
        """An epoch of the site's own network ranks highest, and then a listed one."""
        options = self._spans(self.epochs.iloc[epoch]).assign(site=site)
        same_network = (options["network"] == sites["network"].to_numpy()[site]) & (options["network"] != "")
        options["rank"] = 2 * same_network + options["listed"]
        return options[["site", "start", "end", "place", "rank"]].drop_duplicates()


class _Distances(NamedTuple):
    """The bulletin's distance for each reading, and the unit vectors to check it against."""

    sources: Array
    places: Array
    event: Array
    reported_deg: Array

    def misfit_deg(self, rows: Array, place: Array) -> Array:
        """How far the distances of these readings are off, were they made at these places."""
        return _misfit_deg(
            self.sources, self.places, self.event.take(rows), np.array(place, np.int32), self.reported_deg.take(rows)
        )


def _best_at_date(readings: pd.DataFrame, epochs: pd.DataFrame) -> pd.DataFrame:
    """A row for each reading and each place of the highest rank among its site's epochs at its time."""
    pairs = readings.merge(epochs, on="site")
    pairs = pairs[(pairs["start"] <= pairs["time"]) & (pairs["time"] < pairs["end"])]
    pairs = pairs[pairs["rank"] == pairs.groupby("row")["rank"].transform("max")]
    return pairs.drop_duplicates(["row", "place"])


def _told_apart(rivals: pd.DataFrame, distances: _Distances) -> pd.DataFrame:
    """The rows that are their reading's only one, or the only one that fits its distance."""
    fits = distances.misfit_deg(rivals["row"].to_numpy(), rivals["place"].to_numpy()) <= _DISTANCE_TOLERANCE_DEG
    alone = ~rivals["row"].duplicated(keep=False)
    return rivals[fits | alone].drop_duplicates("row", keep=False)


@kernel
def _misfit_deg(sources: Array, stations: Array, event: Array, place: Array, reported_deg: Array) -> Array:
    out = np.empty(len(event))
    for row in range(len(event)):
        cosine = 0.0
        for axis in range(3):
            cosine += sources[event[row], axis] * stations[place[row], axis]
        # Unlike min and max, this keeps the NaN of an event that has no epicentre.
        if abs(cosine) > 1:
            cosine = math.copysign(1.0, cosine)
        out[row] = abs(math.degrees(math.acos(cosine)) - reported_deg[row])
    return out


def _disagree(distances: _Distances, rows: Array, place: Array) -> Array:
    """Mark the rows whose distances are off, allowing for an event whose distances all refer to another origin.

    The allowance comes only from misfits that a nearby origin could explain, however many codes are listed elsewhere.
    """
    misfit_deg = distances.misfit_deg(rows, place)
    off = misfit_deg > _DISTANCE_TOLERANCE_DEG
    if not off.any():
        return off
    event = distances.event[rows]
    reported_deg = distances.reported_deg[rows]
    near = np.isin(event, event[off]) & (misfit_deg <= _OTHER_ORIGIN_DEG)
    by_event = pd.Series(misfit_deg[near]).groupby(event[near])
    usual_deg = by_event.transform("median").where(by_event.transform("size") >= 4, 0).to_numpy()
    off[near] &= misfit_deg[near] > 4 * usual_deg
    share_off = np.bincount(event, off) / np.maximum(np.bincount(event), 1)
    for at in np.flatnonzero(share_off > 0.5):
        own = slice(*np.searchsorted(event, [at, at + 1]))
        # A far origin shows in that one point fits nearly all the distances.
        fits = _misfit_from_best_point_deg(distances.places[place[own]], reported_deg[own]) <= _DISTANCE_TOLERANCE_DEG
        fixes_a_point = len(set(place[own])) >= 6 and np.ptp(reported_deg[own]) > 2 * _OTHER_ORIGIN_DEG
        if fixes_a_point and fits.mean() >= 0.9:
            off[own] = ~fits
    return off


def _misfit_from_best_point_deg(stations: Array, distance_deg: Array) -> Array:
    """Fit station . point = cos(distance) by least squares, each time without the worst 15 %."""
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
