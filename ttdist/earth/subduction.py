"""Class II events: those at or near subduction zones (Dziewonski and Anderson 1983)."""

import functools
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from ttdist.core.errors import InputError
from ttdist.core.npz import read_npz
from ttdist.core.text import read_text
from ttdist.core.types import Array
from ttdist.earth.constants import DATA


@functools.cache
def _mask() -> Array:
    saved = read_npz(DATA / "subduction.npz")
    return saved["mask"]


def near_subduction(latitude: Array, longitude: Array, polygons: list[Any] | None = None) -> Array:
    """Whether each epicentre is in one of the polygons, or by default in a chosen Flinn-Engdahl region."""
    if polygons is None:
        return _mask()[
            np.minimum(np.floor(latitude + 90), 179).astype(int), np.floor(longitude + 180).astype(int) % 360
        ]
    inside = np.zeros(len(latitude), bool)
    for rings in polygons:
        inside |= np.logical_xor.reduce([_in_ring(np.array(ring), latitude, longitude) for ring in rings])
    return inside


def _in_ring(ring: Array, latitude: Array, longitude: Array) -> Array:
    # An edge takes the short way across 180 degrees, unless it spans the whole globe.
    steps = np.diff(ring[:, 0])
    steps = np.where((np.abs(steps) > 180) & (np.abs(steps) < 360), steps - 360 * np.sign(steps), steps)
    x, y = ring[0, 0] + np.append(0, np.cumsum(steps)), ring[:, 1]
    east = (longitude - x.min()) % 360 + x.min()
    inside = np.zeros(len(latitude), bool)
    for x0, y0, x1, y1 in zip(x, y, np.roll(x, -1), np.roll(y, -1), strict=True):
        if y0 != y1:
            inside ^= ((y0 > latitude) != (y1 > latitude)) & (east < x0 + (latitude - y0) * (x1 - x0) / (y1 - y0))
    return inside


def read_polygons(path: str) -> list[Any]:
    """The polygons of a GeoJSON file, each a list of rings of (longitude, latitude)."""
    try:
        rings = [
            [np.array(ring, float)[:, :2] for ring in polygon] for polygon in _polygons(json.loads(read_text(path)))
        ]
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not GeoJSON ({error.msg})") from None
    except (KeyError, TypeError, IndexError, ValueError, AttributeError):
        rings = []
    if not rings or not all(len(ring) >= 3 and np.abs(ring[:, 1]).max() <= 90 for polygon in rings for ring in polygon):
        raise InputError(f"{path}: expected GeoJSON polygons of (longitude, latitude) points")
    return [[ring.tolist() for ring in polygon] for polygon in rings]


def _polygons(node: dict[str, Any]) -> Iterator[Any]:
    if node["type"] == "Polygon":
        yield node["coordinates"]
    elif node["type"] == "MultiPolygon":
        yield from node["coordinates"]
    for child in [*node.get("features", []), *node.get("geometries", []), node.get("geometry")]:
        if child:
            yield from _polygons(child)
