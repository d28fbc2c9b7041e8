"""The methods' reductions on a plain table of residuals, without relocating."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.reduction import Reduction, Values, added
from ttdist.core.types import Array
from ttdist.earth.lookup import Tables, model_times
from ttdist.earth.model import Model
from ttdist.earth.phases import CODE
from ttdist.earth.regions import SOURCE_REGIONS
from ttdist.jit.decorators import kernel
from ttdist.methods.corrections.rays import MIN_TERM_DEG
from ttdist.methods.locator.codes import IS_IDENTIFIED, Use
from ttdist.methods.locator.records import PATH_KINDS
from ttdist.methods.numerics.independence import BLOCKS
from ttdist.methods.numerics.taper import taper_weights
from ttdist.methods.predict import make_predictor, surface_distance_deg
from ttdist.methods.regions import summary_curves, terms
from ttdist.methods.regions.summary_curves import APPLIED, CURVES, PAIRS, WIDTHS
from ttdist.methods.settings import Earth
from ttdist.methods.teleseismic import defines_teleseismic_p
from ttdist.methods.time_terms.station_terms import WINDOWS, Windows, window_of

# The curve of each phase name. Where they overlap, PKiKP cannot be told from PKPdf.
_CURVE_OF = {name.split("-")[0]: at for at, name in enumerate(CURVES)} | {"Pdif": 0, "Pn": 0, "Sn": 1}
_CURVE_OF |= {"PKiKP": _CURVE_OF["PKPdf"], "SKSac": _CURVE_OF["SKS"], "SKKSac": _CURVE_OF["SKKS"]}
_KIND_OF = np.array([0, 1, 2, 2, 2])
_FIRST_PASS_WIDTH = 3
_POSITION = ["station_latitude", "station_longitude"]


def _summed(frames: Any) -> pd.DataFrame:
    table = pd.concat(frames)
    return table.groupby(level=list(range(table.index.nlevels)), dropna=False).sum()


def _onsets(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with a residual that stand for an onset, with their `curve`; without phases, all are P."""
    rows = rows[np.isfinite(rows["residual_s"].to_numpy(float, na_value=np.nan))]
    rows = rows[rows["use"].isin(np.array(Use.texts())[IS_IDENTIFIED])] if "use" in rows else rows
    curve = rows["phase"].astype(object).map(_CURVE_OF).fillna(-1).astype(int) if "phase" in rows else 0
    rows = rows.assign(curve=curve)
    return rows[rows["curve"] >= 0]


def _weights(residual_s: Array, width: Any, keys: list[Array], first: pd.DataFrame | None) -> Array:
    """A wide taper; or, given the sums of a `first` pass with that, the usual one about their mean for the same keys.

    Tapering about 0 would pull a large term toward 0.
    """
    if first is None:
        return taper_weights(residual_s / width / _FIRST_PASS_WIDTH)
    first = first.groupby(level=list(range(len(keys))), dropna=False).sum()
    levels = list(range(len(keys)))
    centres = (first[2] / first[1]).rename("centre").rename_axis(levels).reset_index()
    centre_s = pd.DataFrame(dict(enumerate(keys))).astype(centres.dtypes[levels]).merge(centres, how="left")["centre"]
    return taper_weights((residual_s - centre_s.fillna(0).to_numpy()) / width)


def _station_block(rows: pd.DataFrame, first: pd.DataFrame | None) -> Values:
    rows = _onsets(rows).dropna(subset="station_azimuth_deg")
    rows = rows[
        (rows["curve"] == 0) & (defines_teleseismic_p(rows["distance_deg"]) if "distance_deg" in rows else True)
    ]
    azimuth, residual_s = np.radians(rows["station_azimuth_deg"].to_numpy(float)), rows["residual_s"].to_numpy(float)
    cosine, sine = np.cos(azimuth), np.sin(azimuth)
    position = [rows[name].to_numpy(float) if name in rows else np.full(len(rows), np.nan) for name in _POSITION]
    keys = [rows["station"].to_numpy(object), *position, window_of(cosine, sine)]
    weight = _weights(residual_s, 1.0, keys, first)
    sums = pd.DataFrame(np.stack([weight > 0, weight, weight * residual_s, weight * cosine, weight * sine], axis=1))
    return {"sums": sums.groupby(keys, dropna=False).sum()}


def _station_table(values: Values, min_per_window: int, min_windows: tuple[int, int, int]) -> pd.DataFrame:
    keys = values["sums"].index.to_frame(index=False).set_axis(["station", "latitude", "longitude", "window"], axis=1)
    stations = keys.drop(columns="window")
    station = stations.groupby(list(stations), dropna=False, sort=False).ngroup().to_numpy()
    stations = stations.drop_duplicates(ignore_index=True)
    sums = np.zeros((len(stations), WINDOWS, 5))
    sums[station, keys["window"].to_numpy(int)] = values["sums"].to_numpy()
    windows = Windows(sums, min_per_window)
    counts, reasons = windows.choose_terms(min_windows)
    return stations.assign(**windows.table(counts, reasons, *windows.fit(counts)))


def station_terms(min_per_window: int, min_windows: tuple[int, int, int]) -> Reduction:
    return Reduction(
        _station_block, _summed, partial(_station_table, min_per_window=min_per_window, min_windows=min_windows)
    )


def _far(rows: pd.DataFrame) -> pd.DataFrame:
    rows = _onsets(rows)
    return rows[rows["distance_deg"] >= MIN_TERM_DEG] if "distance_deg" in rows else rows


def _regions(rows: pd.DataFrame) -> Array:
    return SOURCE_REGIONS.index(rows["latitude"].to_numpy(float), rows["longitude"].to_numpy(float))


def _region_block(rows: pd.DataFrame, first: pd.DataFrame | None) -> Values:
    rows = _far(rows).dropna(subset=["latitude", "longitude"])
    rows = rows[rows["curve"] < APPLIED]
    curve, residual_s = rows["curve"].to_numpy(), rows["residual_s"].to_numpy(float)
    keys = [rows["station"].to_numpy(object), _KIND_OF[curve]]
    weight = _weights(residual_s, WIDTHS[curve], keys, first)
    sums = pd.DataFrame(np.stack([weight > 0, weight, weight * residual_s, weight * residual_s**2], axis=1))
    return {"sums": sums.groupby([*keys, _regions(rows)]).sum()}


def _region_table(values: Values, shrinkage: float | None) -> pd.DataFrame:
    sums = values["sums"][values["sums"][1] > 0].sort_index(level=[2, 0, 1])
    station, kind, region = (sums.index.get_level_values(level) for level in range(3))
    place, codes = pd.factorize(station)
    count, weight, total, squares = sums.to_numpy().T
    cells = np.zeros(len(sums), terms.CELL)
    cells["region"], cells["key"], cells["count"], cells["mean_s"] = (
        region,
        place * terms.KINDS + kind,
        count,
        total / weight,
    )
    cells["weight"] = weight
    station_s = terms.station_means_s(terms.station_sums(cells, len(codes) * len(PATH_KINDS)))
    if shrinkage is None:
        # The variance of a reading about its cell's mean over that of the true means about their stations'.
        within = (squares - total**2 / weight).sum() / (count - 1).sum() if (count > 1).any() else np.inf
        between = np.mean((cells["mean_s"] - station_s[cells["key"]]) ** 2 - within / count) if len(cells) else 0.0
        shrinkage = float(np.clip(within / between if between > 0 else np.inf, 0, terms.SHRINKAGES[-1]))
    table = pd.DataFrame(
        terms.term_columns(cells, np.asarray(codes, object), station_s, shrinkage, np.ones(terms.KINDS))
    )
    return table.drop(columns=["place", "trust"])


def region_terms(shrinkage: float | None) -> Reduction:
    return Reduction(_region_block, _summed, partial(_region_table, shrinkage=shrinkage))


def _paths(rows: pd.DataFrame) -> Array:
    keys = pd.DataFrame(
        {"region": _regions(rows.fillna({"latitude": 0, "longitude": 0})), "curve": rows["curve"].to_numpy()}
    )
    return pd.util.hash_pandas_object(keys.assign(station=rows["station"].to_numpy(object)), index=False).to_numpy()


def _path_block(rows: pd.DataFrame) -> Values:
    return {"counts": pd.Series(_paths(_far(rows))).value_counts()}


# The readings on each path from a source region to a station.
PATH_COUNTS = Reduction(_path_block, _summed, lambda values: values["counts"])


@kernel
def _surface_distances(speeds_km_s: Array, phase: int, distance_deg: Array, depth_km: Array, slowness: Array) -> Array:
    out = np.full(len(distance_deg), np.nan)
    for row in range(len(out)):
        if slowness[row] >= 0:
            out[row] = surface_distance_deg(speeds_km_s, phase, distance_deg[row], depth_km[row], slowness[row])
    return out


def _surface_deg(model: Model, curve: Array, distance_deg: Array, depth_km: Array) -> Array:
    predictor, out = (
        make_predictor(model, Earth(bounce_points=False), np.zeros((2, 2), np.float32)),
        np.full(len(curve), np.nan),
    )
    for at, (phase, *_) in enumerate(CURVES.values()):
        rows = np.flatnonzero(curve == at)
        where = distance_deg[rows], depth_km[rows].clip(0)
        slowness = np.array(model_times(predictor.tables, CODE[phase], *where)[1])
        out[rows] = _surface_distances(predictor.speeds_km_s, CODE[phase], *where, slowness)
    return out


def _curve_block(rows: pd.DataFrame, counts: pd.Series | None, model: Model) -> Values:
    rows = _far(rows)
    curve, residual_s = rows["curve"].to_numpy(), rows["residual_s"].to_numpy(float, copy=True)
    depth_km = rows["depth_km"].to_numpy(float) if "depth_km" in rows else np.zeros(len(rows))
    distance_deg = _surface_deg(model, curve, rows["distance_deg"].to_numpy(float), depth_km)
    learned_s = np.nan_to_num(rows["correction_s"].to_numpy(float)) if "correction_s" in rows else np.zeros(len(rows))
    # PcP and SKKS count only as a pair with the P or SKS of their event and station.
    for difference, subtracted in PAIRS.items():
        later, partner = np.flatnonzero(curve == difference), np.full((curve == difference).sum(), -1)
        if len(later) and {"event_id", "station"} <= set(rows):
            pair = pd.MultiIndex.from_frame(rows[["event_id", "station"]].astype(object))
            direct = np.flatnonzero(curve == subtracted)[~pair[curve == subtracted].duplicated()]
            partner = np.append(direct, -1)[pair[direct].get_indexer(pair[later])]
        whole_s = residual_s + learned_s
        residual_s[later], learned_s[later] = np.where(partner >= 0, whole_s[later] - whole_s[partner], np.nan), 0
        distance_deg[later] = (distance_deg[later] + distance_deg[partner]) / 2
    weight = np.ones(len(rows)) if counts is None else summary_curves.path_weights(counts.loc[_paths(rows)].to_numpy())
    kept = (np.abs(residual_s) < 10 * WIDTHS[curve]) & (distance_deg <= 180)
    columns = [values[kept] for values in (curve, distance_deg, residual_s, learned_s, weight)]
    sums = summary_curves.histograms(*columns)
    if counts is None:
        return sums
    zone = BLOCKS.index(*(rows[name].fillna(0).to_numpy(float) for name in ("latitude", "longitude")))
    # Without their positions, stations are told apart by their codes alone.
    patch = (pd.util.hash_array(rows["station"].to_numpy(object)) % len(BLOCKS)).astype(int)
    if set(_POSITION) <= set(rows):
        patch = BLOCKS.index(*(rows[name].fillna(0).to_numpy(float) for name in _POSITION))
    return sums | summary_curves.shared_sums(columns, zone[kept], patch[kept])


def curves(tables: Tables, min_count: int) -> Reduction:
    """Blocks take the PATH_COUNTS or None, and the model."""
    return Reduction(_curve_block, added, lambda sums: summary_curves.summarise(tables, sums, min_count)[0])
