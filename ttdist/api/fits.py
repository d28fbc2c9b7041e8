"""The `fit_` functions: one method's reduction on a pandas or Dask table of residuals."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import dask
import pandas as pd

from ttdist.api.models import find_model
from ttdist.api.sources import Results
from ttdist.core.errors import UsageError
from ttdist.core.reduction import Reduction
from ttdist.core.settings import validated
from ttdist.core.types import PathLike
from ttdist.earth.tables import tables_for
from ttdist.execution.engine import merge_tree
from ttdist.methods import fitting
from ttdist.methods.regions.settings import SourceRegions
from ttdist.methods.regions.summary_curves import accepted
from ttdist.methods.time_terms.settings import TimeTerms
from ttdist.tables.declaration import conform
from ttdist.tables.labelled import indexed, plain_values
from ttdist.tables.schema import RESULTS

if TYPE_CHECKING:
    import xarray as xr

_TEXT = ("event_id", "station", "phase", "use")


def _columns(residuals: Any, required: Sequence[str], optional: Sequence[str]) -> Any:
    frame = residuals.to_dask("residuals") if isinstance(residuals, Results) else residuals
    if (not isinstance(frame, pd.DataFrame) and not hasattr(frame, "map_partitions")) or not hasattr(frame, "columns"):
        raise UsageError(f"the residuals must be a pandas or Dask DataFrame, not a {type(frame).__name__}")
    if missing := [name for name in required if name not in frame.columns]:
        raise UsageError(
            f"the residuals have no column {', '.join(missing)}; "
            "`ttdist.residuals` and `results.to_dask('residuals')` give all that is needed"
        )
    frame = frame[[name for name in (*required, *optional) if name in frame.columns]]
    for name, dtype in frame.dtypes.items():
        if name not in _TEXT and not pd.api.types.is_numeric_dtype(dtype):
            raise UsageError(f"the column {name} of the residuals holds {dtype}, not numbers")
    return frame


def _reduced(frame: Any, reduction: Reduction, *arguments: Any) -> Any:
    if isinstance(frame, pd.DataFrame):
        return reduction.of_one(frame.reset_index(drop=True), *arguments)
    shared = [dask.delayed(argument, traverse=False) for argument in arguments]
    merge = dask.delayed(Reduction(dict, reduction.merge).merged)
    parts = [dask.delayed(reduction.block)(part, *shared) for part in frame.reset_index(drop=True).to_delayed()]
    return reduction.finish(merge_tree(parts, lambda blocks, _: merge(*blocks)).compute())


def _in_two_passes(frame: Any, reduction: Reduction) -> pd.DataFrame:
    return _reduced(frame, reduction, _reduced(frame, replace(reduction, finish=dict), None)["sums"])


def _dataset(name: str, table: pd.DataFrame) -> "xr.Dataset":
    declared = RESULTS[name]._replace(columns=tuple(column for column in RESULTS[name].columns if column.name in table))
    return indexed({str(key): plain_values(values) for key, values in conform(declared, table).items()}, declared)


def fit_station_terms(
    residuals: Any, *, min_per_window: int = 5, min_windows: tuple[int, int, int] = (2, 9, 14)
) -> "xr.Dataset":
    """Fit a0 + a1 cos(azimuth - e1) + a2 cos 2(azimuth - e2) at each station (Dziewonski and Anderson 1983).

    The means of 20-degree azimuth windows count equally, and residuals over 3 s from a mean are tapered. The events
    are not relocated and no mean is removed; the pipeline `time-terms` does both.

    Args:
        residuals: A pandas or Dask frame with `station`, `station_azimuth_deg` (from the station) and `residual_s`,
            or results. If it has `phase` and `distance_deg`, only P at 30-90 degrees is used.
        min_per_window: Readings that a window needs.
        min_windows: Windows needed for the static, the first and the second term.

    Returns:
        The columns of the table `station_terms`, along `station`. A term that the data do not support is NaN.

    Example:
        >>> azimuth = np.arange(0.5, 360)
        >>> planted = pd.DataFrame({"station": "AAA", "station_azimuth_deg": azimuth})
        >>> planted["residual_s"] = 0.3 + 0.5 * np.cos(np.radians(azimuth - 40))
        >>> terms = ttdist.fit_station_terms(planted).sel(station="AAA")
        >>> [round(float(terms[name]), 1) for name in ("a0_s", "a1_s", "e1_deg")]
        [0.3, 0.5, 40.0]
    """
    chosen = validated(TimeTerms, {"min_per_window": min_per_window, "min_windows": min_windows}, "fit_station_terms")
    optional = ("phase", "distance_deg", "use", "station_latitude", "station_longitude")
    frame = _columns(residuals, ("station", "station_azimuth_deg", "residual_s"), optional)
    return _dataset(
        "station_terms", _in_two_passes(frame, fitting.station_terms(chosen.min_per_window, chosen.min_windows))
    )


def fit_region_terms(residuals: Any, *, shrinkage: float | None = None) -> "xr.Dataset":
    """Average the residuals by source region, station and phase (Morelli and Dziewonski 1993).

    The events are not relocated; the pipeline `source-regions` does that, and smooths between regions.

    Args:
        residuals: A pandas or Dask frame with `station`, the event's `latitude` and `longitude`, and `residual_s`,
            or results. If it has `phase` and `distance_deg`, direct P, S and PKP from 25 degrees on are used.
        shrinkage: A cell with this many readings goes halfway from its mean to its station's. By default it is
            the variance within cells over the variance between them.

    Returns:
        The columns of the table `region_terms`, indexed by `region`, `station` and `phase`.

    Example:
        >>> terms = ttdist.fit_region_terms(results.to_dask("residuals"))
        >>> terms.sel(phase="P")["correction_s"].attrs["units"]
        's'
    """
    chosen = validated(SourceRegions, {"shrinkage": shrinkage}, "fit_region_terms")
    frame = _columns(residuals, ("station", "latitude", "longitude", "residual_s"), ("phase", "distance_deg", "use"))
    return _dataset("region_terms", _in_two_passes(frame, fitting.region_terms(chosen.shrinkage)))


def fit_summary_curves(residuals: Any, *, model: PathLike | None = None, min_count: int = 30) -> "xr.Dataset":
    """Summary times for a surface focus, from the peak of each degree's residuals (Morelli and Dziewonski 1993).

    As in the pipeline `source-regions`, all phases share the baseline that gives P no mean departure from the model
    at 30-90 degrees, and the readings of one path share its weight. Every learned term is added back, so from results
    of `all` the curves differ from that pipeline's own, which it takes after its station terms.

    Args:
        residuals: A pandas or Dask frame with `phase`, `distance_deg` and `residual_s`, or results. It should have
            `depth_km` unless all sources are at the surface. `station`, `latitude` and `longitude` tell the paths,
            `event_id` pairs PcP with P, and `correction_s` is added back. A Dask partition must hold whole events.
        model: The model that the residuals are relative to; by default that of the results, or else ak135.
        min_count: Readings that a degree needs.

    Returns:
        The columns of the table `curves`, along `phase`, `event_class` (which is "all") and `distance_deg`.

    Example:
        >>> noise = np.random.default_rng(0).normal(0, 0.5, 6000)
        >>> table = pd.DataFrame({"phase": "P", "distance_deg": np.linspace(30, 90, 6000), "residual_s": noise})
        >>> curves = ttdist.fit_summary_curves(table)
        >>> round(float(curves["smoothed_s"].sel(phase="P", event_class="all", distance_deg=60)))
        608
    """
    chosen = validated(SourceRegions, {"min_cell_count": min_count}, "fit_summary_curves")
    by_default = isinstance(residuals, Results) and model is None
    earth = residuals._model("model") if by_default else find_model("ak135" if model is None else model)
    optional = ("depth_km", "event_id", "station", "latitude", "longitude", "correction_s", "use")
    frame = _columns(residuals, ("phase", "distance_deg", "residual_s"), optional)
    by_path = {"station", "latitude", "longitude"} <= set(frame.columns)
    counts = _reduced(frame, fitting.PATH_COUNTS) if by_path else None
    cells = _reduced(frame, fitting.curves(tables_for(earth), chosen.min_cell_count), counts, earth)
    return _dataset("curves", accepted(cells))
