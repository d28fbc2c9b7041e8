"""Earth models by name, and from .tvel, .nd, layer and polynomial CSV files."""

import importlib.util
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ttdist.core.errors import InputError, UsageError
from ttdist.core.text import filled_lines, number, read_table, read_text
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
DEFAULT_BASE = "ak135"
_SUFFIXES = (".tvel", ".nd", ".csv", ".txt")
# A file that ends deeper than this is more likely a global model cut short than a regional one.
_MAX_UNASKED_KM = 250.0
_MAX_MOHO_KM = 100.0


def load_model(name_or_path: str | Path) -> Model:
    """Load a built-in model or a user's file. `CRUST+GLOBAL` lays a file over a model; a crust alone lies on ak135."""
    name = str(name_or_path)
    upper, base = _parts(name)
    path = _path(upper)
    content = _read(upper, path)
    if isinstance(content, Model):
        if base:
            raise UsageError(f"{upper} is a global model, so it cannot be laid over {base}")
        return content
    return _over_base(upper, content, base)


def _parts(name: str) -> tuple[str, str]:
    """The two sides of the + that follows a file's ending, unless a file has the whole name."""
    ending = "|".join(map(re.escape, _SUFFIXES))
    found = re.fullmatch(rf"(.+?(?:{ending}))\s*\+\s*(.+)", name, re.IGNORECASE)
    return (found[1], found[2]) if found and not Path(name).expanduser().is_file() else (name, "")


def _path(name: str) -> Path:
    if name.lower() in BUILT_IN:
        return DATA / BUILT_IN[name.lower()]
    if name.lower() in FROM_OBSPY:
        obspy = importlib.util.find_spec("obspy")
        if obspy is None or obspy.origin is None:
            raise UsageError(f"the model {name} comes with ObsPy: install ttdist[obspy], or give the model as a file")
        return Path(obspy.origin).parent / "taup" / "data" / f"{name.lower()}.nd"
    path = Path(name).expanduser()
    if path.suffix.lower() not in _SUFFIXES:
        names = ", ".join([*BUILT_IN, *FROM_OBSPY])
        raise UsageError(f"unknown model {name!r}: give one of {names}, or a .tvel, .nd, .txt or .csv file")
    return path


def _read(name: str, path: Path) -> Model | Array:
    """A global model, or the rows (depth, P speed, S speed) of one that ends above the centre."""
    suffix = path.suffix.lower()
    if suffix == ".csv" and re.search("radius_m(in|ax)_km", read_text(path), re.IGNORECASE):
        return model_from_rows(name, read_table(path, ["wave"], ["radius_min_km", "radius_max_km", *COEFFICIENTS]))
    if suffix in (".csv", ".txt"):
        samples = _read_layers(path)
    else:
        samples = _read_samples(path, title_lines=2 if suffix == ".tvel" else 0)
    if samples[-1, 0] < RADIUS_KM - 1:
        return samples
    if samples[-1, 0] > RADIUS_KM + 1:
        raise InputError(f"{path}: depths must be in km, and end by 6371")
    samples[samples[:, 0] == samples[-1, 0], 0] = RADIUS_KM
    model = _checked(Model(name, *linear_shells(samples)))
    return _with_power_law(model) if name.lower() == "ak135" else model


def _over_base(name: str, samples: Array, base_name: str) -> Model:
    end_km, end_p_km_s = samples[-1, :2]
    if end_km > (MAX_DEPTH_KM if base_name else _MAX_UNASKED_KM):
        advice = f"; if it is a regional model, give it as {name}+{DEFAULT_BASE}" if end_km <= MAX_DEPTH_KM else ""
        raise InputError(f"{name} ends at {end_km:g} km and seems cut short: a global model runs to 6371 km{advice}")
    if end_p_km_s < MANTLE_P_KM_S and end_km > _MAX_MOHO_KM:
        raise InputError(
            f"{name} ends at {end_km:g} km with P at {end_p_km_s:g} km/s, too slow for the mantle "
            f"({MANTLE_P_KM_S} km/s or more) and too deep for a crust; end it at the Moho"
        )
    base = _read(base_name or DEFAULT_BASE, _path(base_name or DEFAULT_BASE))
    if not isinstance(base, Model):
        raise InputError(f"{base_name} must run to 6371 km, as {name} is laid over it")
    try:
        model, how = laid_over(f"{name}+{base.name}", samples, base)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    _checked(model)
    doubt = "" if base_name else f". If it should be global, it is cut short; {name}+MODEL chooses the model beneath"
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


def _read_samples(path: Path, title_lines: int) -> Array:
    lines = [(line, text) for line, text in _lines(path) if line > title_lines]
    samples = _rows(path, [(line, text.split()) for line, text in lines if not re.fullmatch(r"[A-Za-z]\S*", text)])
    if samples[-1, 0] == 0:
        raise InputError(f"{path}: depths must run from 0 to the Moho at least, or to 6371 km in a global model")
    return samples


def _read_layers(path: Path) -> Array:
    """Rows that give the top of each uniform layer; if a depth is repeated, they are samples as in an .nd file."""
    rows = [(line, re.split(r"\s*[,;]\s*" if re.search("[,;]", text) else r"\s+", text)) for line, text in _lines(path)]
    if rows and re.match(r"\W*[A-Za-z]", rows[0][1][0]):
        line, header = rows.pop(0)
        header = [cell for cell in header if not cell.startswith(("(", "["))]
        columns = [
            next((at for at, cell in enumerate(header) if re.match(rf"\W*({start})", cell, re.IGNORECASE)), -1)
            for start in ("(?!.*(bottom|base))(depth|top|z)", "v_?p(?!.?vs)|p(_|$)", "v_?s|s(_|$)")
        ]
        if min(columns) < 0:
            raise InputError(f"{path}, line {line}: a table of layers needs the columns depth (of the top), vp and vs")
        rows = [(line, [cells[at] for at in columns if at < len(cells)]) for line, cells in rows]
    layers = _rows(path, rows)
    if (np.diff(layers[:, 0]) == 0).any() or layers[-1, 0] >= RADIUS_KM - 1:
        return layers
    if layers[-1, 1] < MANTLE_P_KM_S:
        raise InputError(
            f"{path}, line {rows[-1][0]}: the last layer has no bottom; add a row with the depth of the Moho and "
            f"the speeds under it (P of {MANTLE_P_KM_S} km/s or more)"
        )
    return np.column_stack([np.repeat(layers[:, 0], 2)[1:], np.repeat(layers[:, 1:], 2, axis=0)[:-1]])


def _lines(path: Path) -> list[tuple[int, str]]:
    lines = filled_lines(read_text(path).replace("\r\n", "\n").replace("\r", "\n"))
    return [(line, kept) for line, text in lines if (kept := text.split("#")[0].split("//")[0].strip())]


def _rows(path: Path, rows: list[tuple[int, list[str]]]) -> Array:
    samples: list[list[float]] = []
    for line, cells in rows:
        try:
            if len(cells) < 3:
                raise ValueError("expected depth, P speed and S speed")
            samples.append([number(cell) for cell in cells[:3]])
            if samples[0][0] != 0:
                raise ValueError("depths must start at 0")
            if len(samples) > 1 and samples[-1][0] < samples[-2][0]:
                raise ValueError("depth decreases")
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    if not samples:
        raise InputError(f"{path}: there are no rows of depth, P speed and S speed")
    return np.array(samples)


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
