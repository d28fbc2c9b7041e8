"""Models named in settings and arguments, and `ttdist.travel_times`."""

import os
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ttdist._files import Location, is_url
from ttdist._types import PathLike
from ttdist.earth.lookup import model_times
from ttdist.earth.model import Model
from ttdist.earth.model_files import BUILT_IN, load_model, model_from_rows
from ttdist.earth.phases import CODE, PHASE_ALIASES, PUBLIC_PHASES
from ttdist.earth.tables import tables_for
from ttdist.errors import UsageError

if TYPE_CHECKING:
    import xarray as xr

_built_in: dict[str, Model] = {}


def find_model(name: PathLike) -> Model:
    """A built-in model, a model file, or the model of some results."""
    text = os.fspath(name)
    if text in BUILT_IN:
        if text not in _built_in:
            _built_in[text] = load_model(text)
        return _built_in[text]
    if is_url(text) or os.path.isdir(text):
        from ttdist.store.results import read_results

        return model_from_rows(str(Location.of(text)), read_results(text).frame("model").to_dict("records"))
    return load_model(text)


def time_arrays(phase: str, distance_deg: ArrayLike, depth_km: ArrayLike, model: PathLike | Model) -> np.ndarray:
    phase = PHASE_ALIASES.get(phase, phase)
    if phase not in PUBLIC_PHASES:
        raise UsageError(f"unknown phase {phase!r}; the phases are {', '.join(PUBLIC_PHASES)}")
    earth = model if isinstance(model, Model) else find_model(model)
    return model_times(tables_for(earth), CODE[phase], np.asarray(distance_deg), np.asarray(depth_km))


def travel_times(phase: str, distance_deg: ArrayLike, depth_km: ArrayLike, model: PathLike = "ak135") -> "xr.Dataset":
    """Times in a spherical model, for distances and depths that broadcast together.

    Args:
        phase: An IASPEI name. `P` and `S` are the first direct arrival, which ends at the core's shadow; `Pdif`
            and `Sdif` go on from there.
        distance_deg: Distances in degrees. DataArrays keep their dimensions and coordinates.
        depth_km: Source depths in km. A source exactly on a discontinuity lies just below it.
        model: A built-in model, a model file, or results with a model. A file that ends in the crust or upper
            mantle is laid over ak135, or over another model if given as `crust.nd+iasp91`.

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
    values = time_arrays(phase, distance_deg, depth_km, earth)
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
