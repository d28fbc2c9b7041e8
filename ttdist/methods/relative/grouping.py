"""Finding zones of linked events, and cutting each into overlapping groups of bounded size."""

from collections.abc import Iterator

import numpy as np
import scipy

from ttdist.core.types import Array, Columns
from ttdist.earth.constants import RADIUS_KM
from ttdist.methods.relative.settings import Relative

_BITS = 1024
_NEIGHBOURS = 10
# Depths are less sure than epicentres, and matter less to a path.
_DEPTH_SHARE = 0.5
_BORROWED_SHARE = 0.25


def station_marks(event: Array, place: Array, events: int) -> Array:
    """A bit for each station that an event's solution uses. Beyond 1,024 stations some share a bit."""
    marks = np.zeros((events, _BITS), bool)
    marks[event, place % _BITS] = True
    return np.packbits(marks, axis=1).view(np.uint64)


def points_km(vectors: Array, depth_km: Array) -> Array:
    return vectors * (RADIUS_KM - _DEPTH_SHARE * depth_km)[:, None]


def _near_pairs(points: Array, rows: Array, link_km: float) -> Array:
    found = scipy.spatial.KDTree(points[rows]).query(
        points[rows], range(2, _NEIGHBOURS + 2), distance_upper_bound=link_km
    )[1]
    one, rank = np.nonzero(found < len(rows))
    return rows[np.stack([one, found[one, rank]])]


def _links(points: Array, marks: Array, places: int, settings: Relative) -> Array:
    sizes = np.bitwise_count(marks).sum(axis=1)
    rows = np.flatnonzero(sizes)
    if len(rows) < 2:
        return np.zeros((2, 0), int)
    # In a dense swarm all neighbours are very near, so the best-recorded event of each cube reaches further.
    ranked = rows[np.argsort(-sizes[rows].astype(int), kind="stable")]
    heads = ranked[np.unique(np.floor(points[ranked] * (3 / settings.link_km)), axis=0, return_index=True)[1]]
    pairs = np.concatenate([_near_pairs(points, among, settings.link_km) for among in (rows, heads)], axis=1)
    shared = np.zeros(pairs.shape[1])
    for word in marks.T:
        shared += np.bitwise_count(word[pairs[0]] & word[pairs[1]])
    if places > _BITS:
        one, other = sizes[pairs].astype(float)
        shared -= np.minimum(one * other / _BITS, np.minimum(one, other) / 2)
    return pairs[:, shared >= settings.min_shared_stations - 0.5]


def _cores(points: Array, rows: Array, most: int, settings: Relative) -> Iterator[Array]:
    """Cut across the longest axis until the pieces are small enough."""
    centred = points[rows] - points[rows].mean(axis=0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    along = centred @ (axis * np.sign(axis[np.abs(axis).argmax()]))
    if len(rows) <= most and (np.ptp(along) <= settings.max_width_km or len(rows) < 2 * settings.min_events):
        yield rows
        return
    pieces, order = max(2, -(-len(rows) // most)), np.argsort(along, kind="stable")
    for part in np.split(rows[order], [len(rows) * (pieces // 2) // pieces]):
        yield from _cores(points, np.sort(part), most, settings)


def _borrowed(
    points: Array, core: Array, zone: Array, tree: "scipy.spatial.KDTree", settings: Relative
) -> tuple[Array, Array]:
    """The nearest events outside a core, and a weight for each that falls to 0 at the last."""
    most = min(settings.max_events - len(core), max(8, len(core) // 3))
    found = tree.query(points[core], range(1, min(len(zone), len(core) + most + 1) + 1))
    outside = ~np.isin(zone[found[1]], core)
    apart_km, rows = found[0][outside], zone[found[1][outside]]
    order = np.argsort(apart_km, kind="stable")
    nearest = order[np.sort(np.unique(rows[order], return_index=True)[1])][:most]
    nearest = nearest[apart_km[nearest] <= 2 * settings.link_km]
    return rows[nearest], 1 - np.arange(1, len(nearest) + 1) / (len(nearest) + 1)


def find_groups(points: Array, marks: Array, paired: Array, places: int, settings: Relative) -> Columns:
    """The members as `event`, `group` (from 0), `home` and `blend`, sorted by group; and each group's `zone`.

    `marks` are blank for an event that may not join by its picks, and `paired` is [2, link] from differential times.
    """
    links = np.concatenate([_links(points, marks, places, settings), paired], axis=1)
    graph = scipy.sparse.coo_array((np.ones(links.shape[1], bool), tuple(links)), shape=(len(points),) * 2)
    label = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    kept = np.bincount(label) >= settings.min_events
    kept[label[paired[0]]] = True
    rows = np.flatnonzero(kept[label])
    rows = rows[np.argsort(label[rows], kind="stable")]
    events, homes, blends, zones = [np.zeros(0, int)], [np.zeros(0, bool)], [np.zeros(0)], []
    most = int(settings.max_events * (1 - _BORROWED_SHARE))
    for number, zone in enumerate(np.split(rows, np.flatnonzero(np.diff(label[rows])) + 1) if len(rows) else ()):
        cores = list(_cores(points, zone, settings.max_events if len(zone) <= settings.max_events else most, settings))
        tree = scipy.spatial.KDTree(points[zone]) if len(cores) > 1 else None
        for core in cores:
            borrowed, blend = _borrowed(points, core, zone, tree, settings) if tree else (core[:0], np.zeros(0))
            events.append(np.append(core, borrowed))
            homes.append(np.arange(len(events[-1])) < len(core))
            blends.append(np.append(np.ones(len(core)), blend))
            zones.append(number)
    return {
        "event": np.concatenate(events),
        "group": np.repeat(np.arange(len(zones)), [len(members) for members in events[1:]]),
        "home": np.concatenate(homes),
        "blend": np.concatenate(blends),
        "zone": np.array(zones, int),
    }
