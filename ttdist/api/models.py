"""Models named in settings and arguments, and `ttdist.travel_times`."""

import os
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ttdist.core.errors import UsageError
from ttdist.core.notes import warn_of
from ttdist.core.types import PathLike
from ttdist.earth.constants import KM_PER_DEG, WATER_KM_S
from ttdist.earth.lookup import model_times
from ttdist.earth.model import Model, P, S
from ttdist.earth.model_files import BUILT_IN
from ttdist.earth.phases import CODE, PHASE_ALIASES, PUBLIC_PHASES
from ttdist.earth.tables import tables_for
from ttdist.earth.topography import SURFACE_KM_S
from ttdist.formats.named_models import model_and_notes

if TYPE_CHECKING:
    import xarray as xr

_DEEPEST_WATER_KM = 11


def find_model(name: PathLike) -> Model:
    """The model that a name stands for, for a caller that keeps no notes and so warns."""
    model, notes = model_and_notes(name)
    warn_of(notes, stacklevel=3)
    return model


def model_paths(name: PathLike) -> list[str]:
    """The files or results that a model's name may stand for."""
    text = os.fspath(name)
    return [path for path in (text, *map(str.strip, text.split("+"))) if path not in BUILT_IN]


def time_arrays(
    phase: str,
    distance_deg: ArrayLike,
    depth_km: ArrayLike,
    model: PathLike | Model,
    water_depth_km: float | None = None,
) -> np.ndarray:
    phase = PHASE_ALIASES.get(phase, phase)
    if phase == "pwP" and water_depth_km is None:
        raise UsageError("pwP needs the water depth at its bounce point: give water_depth_km, or --water-depth")
    if water_depth_km is not None and not 0 <= water_depth_km <= _DEEPEST_WATER_KM:
        raise UsageError(f"water depths run from 0 to {_DEEPEST_WATER_KM} km, not {water_depth_km:g}")
    if phase not in (*PUBLIC_PHASES, "pwP"):
        raise UsageError(f"unknown phase {phase!r}; the phases are {', '.join(PUBLIC_PHASES)} and pwP")
    earth = model if isinstance(model, Model) else find_model(model)
    values = model_times(tables_for(earth), CODE[phase], np.asarray(distance_deg), np.asarray(depth_km))
    if water_depth_km and phase in ("pP", "sP", "sS", "pwP", "PP", "SS"):
        values[0] += _sea_floor_s(phase, values[1], water_depth_km)
        if phase[0].islower():
            values = np.where(np.asarray(depth_km) < water_depth_km, np.nan, values)
    return values


def _sea_floor_s(phase: str, slowness_s_per_deg: np.ndarray, water_depth_km: float) -> np.ndarray:
    """Seconds added by a bounce under water: less rock on both legs, and for pwP the water (Engdahl et al. 1998)."""

    def crossing_s(speed_km_s: float) -> np.ndarray:
        return water_depth_km * np.sqrt(np.maximum(speed_km_s**-2 - (slowness_s_per_deg / KM_PER_DEG) ** 2, 0))

    up, down = (SURFACE_KM_S[P if leg in "pP" else S] for leg in (phase[0], phase[-1]))
    return 2 * (phase == "pwP") * crossing_s(WATER_KM_S) - crossing_s(up) - crossing_s(down)


def travel_times(
    phase: str,
    distance_deg: ArrayLike,
    depth_km: ArrayLike,
    model: PathLike = "ak135",
    *,
    water_depth_km: float | None = None,
) -> "xr.Dataset":
    """Times in a spherical model, for distances and depths that broadcast together.

    Args:
        phase: An IASPEI name. `P` and `S` are the first direct arrival, which ends at the core's shadow; `Pdif`
            and `Sdif` go on from there.
        distance_deg: Distances in degrees. DataArrays keep their dimensions and coordinates.
        depth_km: Source depths in km. A source exactly on a discontinuity lies just below it.
        model: A built-in model, a model file, or results with a model. A file that ends in the crust or upper
            mantle is laid over ak135, or over another model if given as `crust.nd+iasp91`.
        water_depth_km: Water at the bounce point, which pwP needs. With it pP, sP, sS, PP and SS reflect at the sea
            floor; other phases do not change. Source depths count from sea level.

    Returns:
        A Dataset with `time_s`, `slowness_s_per_deg` and `dtdh_s_per_km`. They are NaN where the phase does not
        exist, and outside 0-180 degrees and 0-800 km.

    Example:
        >>> ttdist.travel_times("P", [30, 60], 0)["time_s"].values.round(1).tolist()
        [370.3, 608.3]
    """
    import xarray as xr

    labelled = any(isinstance(values, xr.DataArray) for values in (distance_deg, depth_km))
    if labelled:
        distance_deg, depth_km = xr.broadcast(xr.DataArray(distance_deg), xr.DataArray(depth_km))
    earth = find_model(model)
    values = time_arrays(phase, distance_deg, depth_km, earth, water_depth_km)
    shape = values.shape[1:]
    dims = distance_deg.dims if isinstance(distance_deg, xr.DataArray) else tuple(f"dim_{k}" for k in range(len(shape)))
    given = {"distance_deg": (distance_deg, "degree"), "depth_km": (depth_km, "km")}
    coords = {name: (dims, np.broadcast_to(array, shape), {"units": unit}) for name, (array, unit) in given.items()}
    units = {"time_s": "s", "slowness_s_per_deg": "s/degree", "dtdh_s_per_km": "s/km"}
    return xr.Dataset(
        {name: (dims, array, {"units": unit}) for (name, unit), array in zip(units.items(), values, strict=True)},
        {name: array for name, array in coords.items() if name not in dims} | dict(getattr(distance_deg, "coords", {})),
        {"phase": phase, "model": earth.name},
    )
