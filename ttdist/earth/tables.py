"""Building and caching a model's time tables."""

import contextlib
import threading
import zipfile

import numpy as np

from ttdist.core.cache import cache_dir, mark_used, read_only_dirs, source_digest, trim
from ttdist.core.errors import InputError
from ttdist.core.files import Location
from ttdist.core.npz import read_npz
from ttdist.core.types import Array
from ttdist.earth.constants import MAX_DEPTH_KM
from ttdist.earth.lookup import DISTANCES_DEG, Tables
from ttdist.earth.model import Model, P, S
from ttdist.earth.phases import CODE, FAMILIES, PHASES, Family
from ttdist.earth.quadrature import earliest
from ttdist.earth.rays import Rays, Tracer
from ttdist.earth.zones import low_velocity_zones_km, zone_tops_km
from ttdist.jit.probe import Mode, mode

_KEPT = 4
# The tables grow as the square of the number of zones.
_MAX_ZONES = 60
_loaded: dict[str, Tables] = {}
_lock = threading.Lock()


def tables_for(model: Model) -> Tables:
    """The model's tables: from memory, else from the disk cache, else built."""
    digest = model.digest
    with _lock:
        if digest not in _loaded:
            if len(_loaded) >= _KEPT:
                del _loaded[next(iter(_loaded))]
            _loaded[digest] = _from_disk(model)
        return _loaded[digest]


def _from_disk(model: Model) -> Tables:
    folder = cache_dir() / "tables"
    path = folder / f"{source_digest(__name__)}-{model.digest}.npz"
    # The archive's checksums expose a damaged file, which is then built again.
    for file in (path, *(other / "tables" / path.name for other in read_only_dirs())):
        with contextlib.suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            saved = read_npz(file)
            mark_used(file)
            return Tables(*(saved[name] for name in Tables._fields))
    tables = build_tables(model)
    # Built in another way, their last bits could differ, and ordinary runs must not depend on who came first.
    if mode() is Mode.INTERNALS:
        with contextlib.suppress(OSError):
            folder.mkdir(exist_ok=True)
            with Location(str(path)).writing() as draft:
                np.savez(draft, **tables._asdict())
        trim(folder)
    return tables


def _depth_nodes(model: Model) -> Array:
    tops = zone_tops_km(model)
    if len(tops) > _MAX_ZONES:
        raise InputError(
            f"{model.name} cannot be traced: its jumps and low-velocity zones part the crust and mantle into "
            f"{len(tops)} zones, and the most is {_MAX_ZONES}; merge thin layers, or give them as a gradient"
        )
    jumps = tops[(tops > 0) & (tops < MAX_DEPTH_KM)]
    even = np.concatenate([[0, 1, 2.5], np.arange(5, 50, 5), np.arange(50, 130, 10), np.arange(130, 795, 20), [800]])
    # Times curve sharply with depth just under a jump, and branches end quickly just above one.
    near = (jumps[:, None] + np.array([-8, -3, -1, 1, 3, 8])).ravel()
    # In and under a low-velocity zone, the edges of shadows and the crossovers move quickly with depth.
    for top, bottom in (*low_velocity_zones_km(model, P), *low_velocity_zones_km(model, S)):
        near = np.append(near, 5 * np.arange(top // 5 + 1, bottom // 5 + 12))
    others = np.unique(np.append(even, near[(near > 0) & (near < MAX_DEPTH_KM)]).round(6))
    others = others[(np.abs(others[:, None] - jumps).min(axis=1, initial=1) > 0.5) | np.isin(others, (0, MAX_DEPTH_KM))]
    thin = (np.diff(tops) < 5) & (tops[1:] < MAX_DEPTH_KM)
    quarters = tops[:-1][thin, None] + np.diff(tops)[thin, None] * np.array([0.25, 0.5, 0.75])
    others = np.union1d(others, quarters[np.diff(tops)[thin] > 0.2].round(6))
    return np.sort(np.concatenate([others, jumps, jumps]))


def build_tables(model: Model) -> Tables:
    depths = _depth_nodes(model)
    tracer = Tracer(model, depths)
    nodes, limits = [], []
    layout: list[tuple[int, int, int, int]] = []
    spans = np.zeros((len(PHASES), 2), np.int64)
    size = 0
    for name, family in FAMILIES.items():
        branches = list(tracer.branches(family))
        if name in ("PP", "SS"):
            # Legs that turn higher up make other IASPEI phases, such as PnPn.
            branches = [branch for branch, part in zip(branches, tracer.zone_parts(), strict=True) if not part]
        names = [name] * len(branches)
        first = len(layout)
        spans[CODE[name]] = first, first + len(branches)
        if name in ("P", "S"):
            branches.append(tracer.diffracted(family))
            names = [name + part for part in (*tracer.zone_parts(), "dif")]
            spans[CODE["first" + name]] = first, first + len(branches)
            for part in set(names) - {name}:
                spans[CODE[part]] = first + names.index(part), first + names.index(part) + names.count(part)
        for branch, own_name in zip(branches, names, strict=True):
            reach = np.degrees(
                [(np.fmin.reduce(r.distance), np.fmax.reduce(r.distance)) if r else (np.nan,) * 2 for r in branch]
            )
            start, grid = _grid(tracer, family, branch, reach)
            layout.append((size, start, grid.shape[1], CODE[own_name]))
            nodes.append(grid.reshape(-1, 4))
            limits.append(reach)
            size += len(nodes[-1])
    spans[CODE["pwP"]], spans[CODE["Lg"]] = spans[CODE["pP"]], spans[CODE["Sg"]]
    limits_deg = np.stack(limits, axis=1)
    in_reach = np.stack([_branches_in_reach(limits_deg, *span) for span in spans], axis=1)
    return Tables(depths, np.concatenate(nodes), np.array(layout, np.int64), limits_deg, in_reach)


def _branches_in_reach(limits_deg: Array, first: int, stop: int) -> Array:
    """[depth, whole degree, (first, last + 1)] of those among some branches that enter each cell."""
    ends, degrees = np.stack([limits_deg[:-1, first:stop], limits_deg[1:, first:stop]])[..., None], np.arange(181)
    enters = (ends[..., 0, :].min(axis=0) <= degrees + 1.001) & (ends[..., 1, :].max(axis=0) >= degrees - 0.001)
    numbers = np.arange(first, stop, dtype=np.int16)[:, None]
    firsts = np.where(enters, numbers, np.int16(stop)).min(axis=1, initial=stop)
    return np.stack([firsts, np.where(enters, numbers + 1, np.int16(0)).max(axis=1, initial=0)], axis=-1)


def _grid(tracer: Tracer, family: Family, branch: list[Rays | None], reach_deg: Array) -> tuple[int, Array]:
    """The first distance node of a branch, and its Hermite nodes as [depth, distance, 4]."""
    if np.isnan(reach_deg).all():
        return 0, np.empty((len(branch), 0, 4))
    last = len(DISTANCES_DEG)
    start = int(np.clip(np.searchsorted(DISTANCES_DEG, np.nanmin(reach_deg)) - 2, 0, last - 3))
    x_deg = DISTANCES_DEG[start : np.searchsorted(DISTANCES_DEG, np.nanmax(reach_deg)) + 2]
    grid = np.full((len(branch), len(x_deg), 4), np.nan)
    rows = [row for row, rays in enumerate(branch) if rays is not None]
    time, p, upward = np.stack([along_branch(rays, np.radians(x_deg)) for rays in branch if rays is not None], axis=1)
    eta = np.array([[tracer.source_eta(family.source, tracer.sources[row])] for row in rows])
    radius_km = tracer.mantle[0].radii_km[[tracer.sources[row].boundary for row in rows], None]
    by_depth = 2 * time * (upward * np.sqrt(np.maximum(eta**2 - p**2, 0)) / radius_km)
    across = np.nan_to_num(np.gradient(by_depth, x_deg, axis=1, edge_order=2))
    grid[rows] = np.stack([time**2, 2 * time * np.radians(p), by_depth, across], axis=-1)
    if start == 0:
        grid[:, 0, 3] = 0  # time is even in distance
    return start, grid


def along_branch(rays: Rays, x: Array) -> tuple[Array, Array, Array]:
    """Time, ray parameter and take-off sign at distances `x` (rad).

    Past its ends a branch is continued along its tangent. Those nodes only support the patches
    at the edge: a look-up outside the limits is NaN.
    """
    time, p = earliest(rays.distance, rays.time, rays.p, x)
    for extreme, beyond in ((np.fmin, np.less_equal), (np.fmax, np.greater_equal)):
        end = (rays.distance == extreme.reduce(rays.distance)).argmax()
        outside = beyond(x, rays.distance[end]) & np.isnan(time)
        time[outside] = rays.time[end] + rays.p[end] * (x[outside] - rays.distance[end])
        p[outside] = rays.p[end]
    up = int((rays.upward > 0).sum())
    if up in (0, len(rays.p)):
        return time, p, np.full(len(x), rays.upward[0])
    # Where the branch folds, a ray that leaves downward may overtake those that leave upward.
    upward = earliest(rays.distance[:up], rays.time[:up], rays.p[:up], x)[0] <= time
    return time, p, np.where(upward, 1.0, -1.0)
