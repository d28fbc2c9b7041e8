"""Earth models by name, and from .tvel, .nd and polynomial CSV files."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ttdist._text import filled_lines, number, read_table, read_text
from ttdist._types import Array
from ttdist.earth.constants import DATA, RADIUS_KM
from ttdist.earth.model import COEFFICIENTS, WAVES, Model
from ttdist.errors import InputError, UsageError

BUILT_IN = {
    "ak135": "ak135.nd",
    "iasp91": "iasp91.csv",
    "sp6": "sp6.csv",
    "prem": "prem.nd",
    "herrin": "herrin.nd",
    "jb": "jb.nd",
}


def load_model(name_or_path: str | Path) -> Model:
    """Load a built-in model or a user's file."""
    name = str(name_or_path)
    path = DATA / BUILT_IN[name.lower()] if name.lower() in BUILT_IN else Path(name).expanduser()
    suffix = path.suffix.lower()
    if suffix == ".csv":
        return model_from_rows(name, read_table(path, ["wave"], ["radius_min_km", "radius_max_km", *COEFFICIENTS]))
    if suffix in (".tvel", ".nd"):
        model = _from_samples(name, _read_samples(path, title_lines=2 if suffix == ".tvel" else 0))
        return _with_power_law(model) if name.lower() == "ak135" else model
    raise UsageError(f"unknown model {name!r}: give one of {', '.join(BUILT_IN)}, or a .tvel, .nd or .csv file")


def model_from_rows(name: str, rows: Iterable[Mapping[Any, Any]]) -> Model:
    """Build a model from the rows of a polynomial table."""
    shells: dict[tuple[float, float], dict[str, list[float]]] = {}
    for row in rows:
        shell = shells.setdefault((row["radius_max_km"], row["radius_min_km"]), {})
        wave = row["wave"].upper()
        if wave not in WAVES or wave in shell:
            raise InputError(f"{name}, line {row.get('line')}: each shell needs one P row and one S row")
        shell[wave] = [row[c] for c in COEFFICIENTS]
    order = sorted(shells, reverse=True)
    for index, (top, bottom) in enumerate(order):
        if len(shells[top, bottom]) < 2:
            raise InputError(f"{name}: the shell from {bottom:g} to {top:g} km needs a P row and an S row")
        if index and order[index - 1][1] != top:
            raise InputError(f"{name}: the shells leave a gap or overlap at radius {top:g} km")
    radii = np.array([order[0][0], *(bottom for _, bottom in order)], dtype=float)
    return _checked(Model(name, radii, np.array([[shells[key][wave] for key in order] for wave in WAVES])))


def _read_samples(path: Path, title_lines: int) -> Array:
    samples: list[list[float]] = []
    for line, text in filled_lines(read_text(path).replace("\r\n", "\n").replace("\r", "\n")):
        if line <= title_lines:
            continue
        cells = text.split("#")[0].split("//")[0].split()
        if not cells or (len(cells) == 1 and cells[0][0].isalpha()):
            continue
        try:
            if len(cells) < 3:
                raise ValueError("expected depth, P speed and S speed")
            samples.append([number(cell) for cell in cells[:3]])
            if len(samples) > 1 and samples[-1][0] < samples[-2][0]:
                raise ValueError("depth decreases")
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    if len(samples) < 2 or samples[0][0] != 0 or abs(samples[-1][0] - RADIUS_KM) > 1:
        raise InputError(f"{path}: depths must run from 0 to 6371 km")
    return np.array(samples)


def _from_samples(name: str, samples: Array) -> Model:
    radius = RADIUS_KM - samples[:, 0]
    radius[samples[:, 0] == samples[-1, 0]] = 0
    top = np.flatnonzero(np.diff(radius) < 0)
    speeds = samples[:, 1:].T
    slope = (speeds[:, top] - speeds[:, top + 1]) / (radius[top] - radius[top + 1])
    coefficients = np.zeros((2, len(top), 4))
    coefficients[..., 0] = speeds[:, top] - slope * radius[top]
    coefficients[..., 1] = slope * RADIUS_KM
    return _checked(Model(name, np.append(radius[top], 0.0), coefficients))


def _with_power_law(model: Model) -> Model:
    """Bend each linear shell to v = a r^b, as the tau method behind the published ak135 tables does."""
    coefficients = model.coefficients.copy()
    for wave, shell in zip(*np.nonzero(coefficients[:, :-1, 1]), strict=True):
        top, bottom = model.radii_km[shell : shell + 2]
        ends = model.speed_km_s(wave, shell, np.array([top, bottom]))
        middle = (top + bottom) / 2
        bend = ends[0] * (middle / top) ** (np.log(ends[1] / ends[0]) / np.log(bottom / top)) - ends.mean()
        parabola = np.polynomial.polynomial.polyfromroots([top / RADIUS_KM, bottom / RADIUS_KM])
        coefficients[wave, shell, :3] -= parabola * bend / ((top - middle) / RADIUS_KM) ** 2
    return Model(model.name, model.radii_km, coefficients)


def _checked(model: Model) -> Model:
    if fault := model.fault():
        raise InputError(f"{model.name}: {fault}")
    return model
