"""A user's Earth model: samples as TauP has them, a table of layers, or a table of polynomials."""

import os
import re
from collections.abc import Mapping

import numpy as np

from ttdist.core.errors import InputError, UsageError
from ttdist.core.files import TABLE_ENDING, is_url, redact
from ttdist.core.notes import Note
from ttdist.core.types import Array, Columns
from ttdist.earth import model_files
from ttdist.earth.constants import RADIUS_KM
from ttdist.earth.model import COEFFICIENTS, MANTLE_P_KM_S, WAVES, Model
from ttdist.formats.tables import cells as read
from ttdist.formats.tables.column_names import PICKS
from ttdist.formats.tables.headers import Meaning, Vocabulary
from ttdist.formats.tables.reader import Page, read_pages
from ttdist.formats.tables.sheets import Sheet, sheet_of_text
from ttdist.formats.tables.splitting import Header, delimiter_of, head_of, is_comment, split_cells
from ttdist.tables.schema import RESULTS

_KM = PICKS.meanings["depth_km"].units
_KM_S = dict.fromkeys(("", "km/s", "km/sec", "km_per_s", "km_s-1", "kmps"), 1.0) | {"m/s": 1e-3, "m_per_s": 1e-3}


def _ratio_misfit(table: Columns, headers: Mapping[str, str], _: Columns) -> tuple[str, str] | None:
    """Kappa may be the bulk modulus, and a ratio Poisson's."""
    if "vs" in table and headers.get("vp_vs", "").startswith(("kappa", "ratio")):
        return "vp_vs", "it is taken as Vp/Vs only where there is no vs"
    return None


LAYERS = Vocabulary(
    {
        "depth_km": Meaning(
            "depth top top_depth depth_top layer_top z", _KM, loose=r"(?!.*(bottom|base))\W*(depth|top|z)"
        ),
        "vp_vs": Meaning("vp_vs vp_vs_ratio vp_over_vs vp_to_vs ratio kappa"),
        "vp": Meaning("vp p p_velocity p_speed velocity_p alpha", _KM_S, loose=r"\W*(v_?p(?!.?v_?s)|p[_ -])"),
        "vs": Meaning("vs s s_velocity s_speed velocity_s beta", _KM_S, loose=r"\W*(v_?s(?!.?v_?p)|s[_ -])"),
    },
    ("depth_km", "vp", "vs or vp_vs"),
    _ratio_misfit,
    strict=True,
)
POLYNOMIALS = Vocabulary(
    {
        "radius_min_km": Meaning("radius_min", _KM),
        "radius_max_km": Meaning("radius_max", _KM),
        **{name: Meaning(name) for name in ("wave", *COEFFICIENTS)},
    },
    ("radius_min_km", "radius_max_km", "wave", *COEFFICIENTS),
    own=RESULTS["model"].names,
    strict=True,
)
_SAMPLES = re.compile(r"\.(tvel|nd)(?:\.(?:gz|bz2|xz))?$", re.I)
_COMMENT_AFTER_ROW = re.compile(r"(?m)^([^#/%\n\d]*+\d[^#/%\n]*+)(?<=[\d \t])(?:#|//).*")
_THREE_NUMBERS = re.compile(r'(?:[\s"]*+[-+]?[\d.]++(?:[eE][-+]?\d++)?+[\s"]*+[,;|]?+){3}')
_FOUR_WHOLE_NUMBERS = re.compile(r"(?:\s*+\d++\s*+,){3}\s*+\d")
_MOST_RATIO_OFF = 0.05


def read_model(name: str) -> tuple[Model, list[Note]]:
    """A model by name or from a file, and notes on its reading. `CRUST+GLOBAL` lays a file over a model."""
    upper, base_name = _parts(name)
    content, notes = _content(upper)
    if isinstance(content, Model):
        if base_name:
            raise UsageError(f"{redact(upper)} is a global model, so it cannot be laid over {redact(base_name)}")
        return content, notes
    base, base_notes = _content(base_name or model_files.DEFAULT_BASE)
    if not isinstance(base, Model):
        raise InputError(f"{redact(base_name)} must run to 6371 km, as {redact(upper)} is laid over it")
    return model_files.over_base(redact(upper), content, base, asked=bool(base_name)), notes + base_notes


def _parts(name: str) -> tuple[str, str]:
    """The two sides of the + that follows a file's ending, unless a file has the whole name."""
    found = re.fullmatch(rf"(.+?{TABLE_ENDING})\s*\+\s*(.+)", name, re.IGNORECASE)
    return (found[1], found[2]) if found and not os.path.isfile(os.path.expanduser(name)) else (name, "")


def _content(name: str) -> tuple[Model | Array, list[Note]]:
    """A global model, or the rows (depth, P speed, S speed) of one that ends above the centre."""
    if name.lower() in model_files.NAMES:
        return model_files.load_model(name), []
    if not (is_url(name) or re.search(f"{TABLE_ENDING}$", name, re.I) or os.path.isfile(os.path.expanduser(name))):
        raise UsageError(f"unknown model {name!r}: give one of {', '.join(model_files.NAMES)}, or a file")
    parts, notes = read_pages(name, "the model", lambda page: _of_page(page, redact(name)))
    if len(parts) > 1:
        raise InputError(f"{redact(name)}: it holds {len(parts)} models; give one")
    return parts[0], notes


def _of_page(page: Page, name: str) -> Model | Array:
    if found := _SAMPLES.search(page.name):
        samples = model_files.samples_of(page.text, page.name, has_title=found[1].lower() == "tvel")
        return model_files.whole_or_top(name, samples)
    if page.frame is None and not re.search(r"(?i)radius.?m(in|ax)", page.text):
        sheet = _sheet_of_layers(page)
    else:
        sheet = page.sheet(POLYNOMIALS, LAYERS)
    if not len(sheet.columns["line"]):
        raise InputError(f"{page.name}: the table has no rows")
    if sheet.vocabulary is LAYERS:
        return model_files.whole_or_top(name, _samples_of_layers(sheet))
    numbers = {column: sheet.numbers(column, given=True) for column in POLYNOMIALS.required if column != "wave"}
    columns = numbers | {"wave": sheet.choice("wave", WAVES), "line": sheet.columns["line"]}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return model_files.model_from_rows(name, rows)


def _sheet_of_layers(page: Page) -> Sheet:
    """Such tables are typed by hand: the header may be a comment or be absent, and rows may be ragged."""
    page.text = _COMMENT_AFTER_ROW.sub(r"\1", page.text)
    head = dict(head_of(page.text))
    first = next((line for line, row in head.items() if _THREE_NUMBERS.match(row)), None)
    header = None if first is None else _layers_header(page, head, first)
    if (header := header or page.header(LAYERS)) is None:
        return page.sheet(LAYERS)
    sheet = sheet_of_text(page.text, header, LAYERS, page.name)
    # What follows the three columns is a label, unless decimal commas may have been taken for separators.
    if set(sheet.positions.values()) == {0, 1, 2}:
        rows = page.text.split("\n") if header.delimiter == "," else []
        split = {line for line, row in enumerate(rows, 1) if _FOUR_WHOLE_NUMBERS.match(row)}
        sheet.faults = {line: fault for line, fault in sheet.faults.items() if line in split}
    return page.accept(sheet)


def _layers_header(page: Page, head: dict[int, str], first: int) -> Header | None:
    """The header of rows that start at the line `first`; None if it is an ordinary one, or lacks a column."""
    delimiter = delimiter_of(head[first])
    width = len(split_cells(head[first].strip(f"\n\t {delimiter}"), delimiter))
    for line in reversed(range(1, first)):
        commented = is_comment(head[line])
        row = head[line].lstrip('#%/ "').rpartition(":")[2] if commented else head[line]
        separator = next((mark for mark in ";|,\t" if len(split_cells(row.strip(), mark)) > 2), " ")
        names = tuple(cell.strip() for cell in split_cells(row.strip(), separator) if cell.strip())
        if LAYERS.fits(names) and (len(names) == width or (not commented and delimiter == " ")):
            return None if separator == delimiter != " " and not commented else Header(line, delimiter, names)
        if not commented and len(LAYERS.match(names).positions) > 1:
            return None
    page.remark("there is no header; the columns are taken as the depth of a layer's top, vp and vs")
    return Header(first - 1, delimiter, ("depth_km", "vp", "vs", *[""] * (width - 3)))


def _samples_of_layers(sheet: Sheet) -> Array:
    """Rows give the top of each uniform layer; if a depth is repeated, they are samples as in an .nd file."""
    vp = sheet.numbers("vp", given=True)
    vs = sheet.numbers("vs", given="vp_vs" not in sheet)
    if "vp_vs" in sheet:
        ratio = sheet.numbers("vp_vs")
        sheet.refuse(np.isnan(vs) & ~(ratio > 1), "Vp/Vs is not a number over 1", read.text(sheet.columns, "vp_vs"))
        sheet.refuse((vs > 0) & (abs(vs * ratio - vp) > _MOST_RATIO_OFF * vp), "vs and Vp/Vs disagree")
        vs = np.divide(vp, ratio, out=vs, where=np.isnan(vs))
    layers = np.column_stack([sheet.numbers("depth_km", given=True), vp, vs])
    for cause, marks in model_files.sample_faults(layers).items():
        sheet.refuse(marks, cause)
    if (np.diff(layers[:, 0]) == 0).any() or layers[-1, 0] >= RADIUS_KM - 1:
        return layers
    sheet.refuse(
        (np.arange(len(vp)) == len(vp) - 1) & (vp < MANTLE_P_KM_S),
        "the last layer has no bottom; add a row with the depth of the Moho and the speeds under it "
        f"(P of {MANTLE_P_KM_S} km/s or more)",
    )
    return np.column_stack([np.repeat(layers[:, 0], 2)[1:], np.repeat(layers[:, 1:], 2, axis=0)[:-1]])
