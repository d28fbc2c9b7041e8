"""Positions on the sphere: geographic latitude outside, geocentric unit vectors inside."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ttdist.core.types import Array
from ttdist.earth.constants import FLATTENING
from ttdist.jit.decorators import inline

AXIS_RATIO_SQUARED = (1 - FLATTENING) ** 2

Vector = tuple[float, float, float]
Frame = tuple[Vector, Vector, Vector]


def wrap_longitude(longitude: ArrayLike) -> Array:
    """Bring degrees into -180..180, leaving those already there untouched."""
    values = np.asarray(longitude, dtype=float)
    return np.where(np.abs(values) <= 180, values, (values + 180) % 360 - 180)


def unit_vectors(latitude: ArrayLike, longitude: ArrayLike) -> Array:
    """Geocentric unit vectors (last axis x, y, z) of geographic positions in degrees.

    tan(geocentric latitude) = (1 - f)^2 tan(geographic latitude).
    """
    lat, lon = np.broadcast_arrays(np.radians(latitude), np.radians(longitude))
    lat = np.arctan2(AXIS_RATIO_SQUARED * np.sin(lat), np.cos(lat))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def geographic(vectors: Array) -> tuple[Array, Array]:
    """Geographic latitude and longitude in degrees of geocentric vectors."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(z, AXIS_RATIO_SQUARED * np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def _north_east(vectors: Array) -> tuple[Array, Array]:
    lon = np.arctan2(vectors[..., 1], vectors[..., 0])
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=-1)
    return np.cross(vectors, east), east


def distance_azimuth(start: Array, end: Array) -> tuple[Array, Array]:
    """Distance and azimuth (clockwise from north, at `start`) between unit vectors, in degrees."""
    north, east = (np.einsum("...i,...i->...", axis, end) for axis in _north_east(start))
    distance = np.arctan2(np.hypot(north, east), np.einsum("...i,...i->...", start, end))
    return np.degrees(distance), (np.degrees(np.arctan2(east, north)) + 360) % 360


def displace(start: Array, distance_deg: ArrayLike, azimuth_deg: ArrayLike) -> Array:
    """The unit vectors reached from `start` along great circles."""
    north, east = _north_east(start)
    arc, azimuth = np.radians(distance_deg)[..., None], np.radians(azimuth_deg)[..., None]
    return start * np.cos(arc) + (north * np.cos(azimuth) + east * np.sin(azimuth)) * np.sin(arc)


@inline
def frame_at(x: float, y: float, z: float) -> Frame:
    """The unit vectors up, north and east at a point."""
    norm = math.sqrt(x * x + y * y + z * z)
    x, y, z = x / norm, y / norm, z / norm
    across = math.sqrt(x * x + y * y)
    cos_lon, sin_lon = (x / across, y / across) if across > 0 else (1.0, 0.0)
    return (x, y, z), (-z * cos_lon, -z * sin_lon, across), (-sin_lon, cos_lon, 0.0)


@inline
def bearing(frame: Frame, x: float, y: float, z: float) -> Vector:
    """Distance in degrees to a unit vector, and the cosine and sine of its azimuth."""
    up, north, east = frame
    n = north[0] * x + north[1] * y + north[2] * z
    e = east[0] * x + east[1] * y
    sine = math.sqrt(n * n + e * e)
    cosine = up[0] * x + up[1] * y + up[2] * z
    # acos is quicker than atan2, but loses precision near 0 and 180 degrees.
    distance = math.degrees(math.acos(cosine) if sine > 0.01 else math.atan2(sine, cosine))
    if sine == 0:
        return distance, 1.0, 0.0
    return distance, n / sine, e / sine


@inline
def offset(frame: Frame, north_rad: float, east_rad: float) -> Vector:
    """The point (not normalised) a short way north and east of a frame's origin."""
    up, north, east = frame
    # The series of tan(arc) / arc turns the arc into a step in the tangent plane.
    square = north_rad * north_rad + east_rad * east_rad
    stretch = 1 + square / 3 + 2 * square * square / 15
    n, e = north_rad * stretch, east_rad * stretch
    return up[0] + n * north[0] + e * east[0], up[1] + n * north[1] + e * east[1], up[2] + n * north[2]
