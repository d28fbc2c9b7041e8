"""Earth models by name, and from the samples or polynomials that a file gives."""

import csv
import importlib.util
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ttdist.core.errors import InputError, UsageError
from ttdist.core.text import filled_lines, number, read_text
from ttdist.core.types import Array
from ttdist.earth.constants import DATA, MAX_DEPTH_KM, RADIUS_KM
from ttdist.earth.joining import laid_over, linear_shells
from ttdist.earth.model import COEFFICIENTS, MANTLE_P_KM_S, WAVES, Model

BUILT_IN = {
    "ak135": "ak135.nd",
    "iasp91": "iasp91.csv",
    "sp6": "sp6.csv",
    "prem": "prem.nd",
    "herrin": "herrin.nd",
    "jb": "jb.nd",
}
FROM_OBSPY = ("1066a", "1066b", "ak135f_no_mud", "pwdk")
NAMES = (*BUILT_IN, *FROM_OBSPY)
DEFAULT_BASE = "ak135"
# A file that ends deeper than this is more likely a global model cut short than a regional one.
_MAX_UNASKED_KM = 250.0
_MAX_MOHO_KM = 100.0
# Bounds on Vp/Vs. No solid is under 1.15, and only sediments, melts and the deepest Earth are much over 2.
_LEAST_RATIO = 1.15
_MOST_RATIO_IN_MANTLE = 2.25
_MOST_RATIO_IN_ROCK = 3.0
_ROCK_P_KM_S = 5.5
_DEEPEST_JUDGED_KM = 2500.0


def load_model(name: str) -> Model:
    """One of the models of NAMES."""
    path = _path(name.lower())
    if path.suffix == ".csv":
        rows = csv.DictReader(read_text(path).splitlines())
        typed = ({key: cell if key == "wave" else float(cell) for key, cell in row.items()} for row in rows)
        return model_from_rows(name, typed)
    model = _global_model(name, samples_of(read_text(path), str(path), has_title=False))
    return _with_power_law(model) if name.lower() == "ak135" else model


def _path(name: str) -> Path:
    if name in BUILT_IN:
        return DATA / BUILT_IN[name]
    obspy = importlib.util.find_spec("obspy")
    if obspy is None or obspy.origin is None:
        raise UsageError(f"the model {name} comes with ObsPy: install ttdist[obspy], or give the model as a file")
    return Path(obspy.origin).parent / "taup" / "data" / f"{name}.nd"


def whole_or_top(name: str, samples: Array) -> Model | Array:
    """A global model, or the same rows (depth, P speed, S speed) if they end above the centre."""
    return samples if samples[-1, 0] < RADIUS_KM - 1 else _global_model(name, samples)


def _global_model(name: str, samples: Array) -> Model:
    if samples[-1, 0] > RADIUS_KM + 1:
        raise InputError(f"{name}: depths must be in km, and end by 6371")
    samples[samples[:, 0] == samples[-1, 0], 0] = RADIUS_KM
    return _checked(Model(name, *linear_shells(samples)))


def over_base(name: str, samples: Array, base: Model, *, asked: bool) -> Model:
    """Lay the top of a model over a global one, which the user has `asked` for or which is the default."""
    end_km, end_p_km_s = samples[-1, :2]
    if end_km > (MAX_DEPTH_KM if asked else _MAX_UNASKED_KM):
        advice = f"; if it is a regional model, give it as {name}+{DEFAULT_BASE}" if end_km <= MAX_DEPTH_KM else ""
        raise InputError(f"{name} ends at {end_km:g} km and seems cut short: a global model runs to 6371 km{advice}")
    if end_p_km_s < MANTLE_P_KM_S and end_km > _MAX_MOHO_KM:
        raise InputError(
            f"{name} ends at {end_km:g} km with P at {end_p_km_s:g} km/s, too slow for the mantle "
            f"({MANTLE_P_KM_S} km/s or more) and too deep for a crust; end it at the Moho"
        )
    try:
        model, how = laid_over(f"{name}+{base.name}", samples, base)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    _checked(model)
    doubt = "" if asked else f". If it should be global, it is cut short; {name}+MODEL chooses the model beneath"
    warnings.warn(f"{name} ends at {end_km:g} km and is laid over {base.name}: {how}{doubt}", stacklevel=2)
    return model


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


def samples_of(text: str, file: str, *, has_title: bool) -> Array:
    """The rows (depth, P speed, S speed) of an .nd file, or of a .tvel file, which `has_title` on two lines."""
    rows = {}
    for line, row in filled_lines(text):
        row = re.split("#|//", row)[0].strip()
        # A word by itself names a boundary.
        if row and not (has_title and line <= 2) and not re.fullmatch(r"[A-Za-z]\S*", row):
            try:
                if len(cells := row.split()) < 3:
                    raise ValueError("expected depth, P speed and S speed")
                rows[line] = [number(cell) for cell in cells[:3]]
            except ValueError as error:
                raise InputError(f"{file}, line {line}: {error}") from None
    if not rows:
        raise InputError(f"{file}: there are no rows of depth, P speed and S speed")
    samples = np.array(list(rows.values()))
    for cause, marks in sample_faults(samples).items():
        if marks.any():
            raise InputError(f"{file}, line {list(rows)[marks.argmax()]}: {cause}")
    if samples[-1, 0] == 0:
        raise InputError(f"{file}: depths must run from 0 to the Moho at least, or to 6371 km in a global model")
    return samples


def sample_faults(samples: Array) -> dict[str, Array]:
    """What cannot be true of rows (depth, P speed, S speed), with a mark for each row of which it is said."""
    depth_km, vp, vs = samples.T
    most = np.select([vp >= MANTLE_P_KM_S, vp >= _ROCK_P_KM_S], [_MOST_RATIO_IN_MANTLE, _MOST_RATIO_IN_ROCK], np.inf)
    too_slow = (vs > 0) & (vp / most > vs) & (depth_km < _DEEPEST_JUDGED_KM)
    return {
        "depths must start at 0": depth_km[:1] != 0,
        "depth decreases": np.diff(depth_km, prepend=0) < 0,
        "speeds must be in km/s and above 0": (vp <= 0) | (vp >= 30) | (vs < 0),
        "no rock has S so fast beside P; the columns are depth, vp and vs": vs * _LEAST_RATIO > vp,
        "no rock has S so slow beside P; if that column is Vp/Vs or density, say so in a table's header": too_slow,
    }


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
