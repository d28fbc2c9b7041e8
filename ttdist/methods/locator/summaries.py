"""The tables and scores that describe a relocation."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ttdist.core.notes import Note, info, warning
from ttdist.core.reduction import Reduction, Values, added, joined, listed
from ttdist.core.types import Array, Columns
from ttdist.earth.phases import CODE, FAMILY_OF, PHASES
from ttdist.methods.corrections.reach import corrected_readings
from ttdist.methods.ehb.ray_details import bounce_columns
from ttdist.methods.locator.catalogue import briefs_of, catalogue, frequency_magnitude, located_magnitudes, shifts
from ttdist.methods.locator.codes import Outcome, Use
from ttdist.methods.locator.identify import FIRST_P
from ttdist.methods.locator.located import Located
from ttdist.methods.locator.rules import spread_table_s
from ttdist.methods.numerics.statistics import bin_of, binned, ratio
from ttdist.methods.places import UNPLACED, station_columns
from ttdist.tables.frames import NO_TIME, coded, labels, microseconds

_USES = (*Use.texts(), *UNPLACED.values())
_NAMES = ("", *PHASES)
_DENSITY_PHASES = ("P", "S", "pP", "pwP", "sP", "PcP", "PP", "ScS", "PKPab", "PKPbc", "PKPdf", "PKiKP", "SKSac")
_DENSITY_OF = np.array([_DENSITY_PHASES.index(PHASES[f]) if PHASES[f] in _DENSITY_PHASES else -1 for f in FAMILY_OF])
_DENSITY_OF[CODE["pwP"]] = _DENSITY_PHASES.index("pwP")
_DENSITY_EDGES_S = np.linspace(-10, 10, 101)
# A station's own scatter is weighed against the usual one as against this many readings.
_PRIOR_READINGS = 20


def _uses(located: Located) -> Array:
    use, place = located.fits["use"], located.picks.place
    return np.where(use == Use.NO_POSITION, len(Use) - 1 - place, use).astype(np.int8)


def arrival_columns(located: Located) -> dict[str, Any]:
    """A partition of the table `arrivals`."""
    fits, arrivals = located.fits, located.arrivals
    return {
        "event_id": coded(located.event, located.events["event_id"].to_numpy()),
        "station": coded(arrivals["site"].to_numpy(), located.sites["station"].to_numpy()),
        "phase": coded(fits["name"] + 1, _NAMES),
        "use": coded(_uses(located), _USES),
        "place": np.maximum(located.picks.place, -1),
        "correction_s": fits["learned_s"],
        **{name: arrivals[name] for name in ("reported_phase", "time", "precision", "pick_id")},
        **{name: fits[name] for name in ("distance_deg", "residual_s", "weight", "azimuth_deg")},
        **bounce_columns(located),
    }


def _describe(located: Located) -> Columns:
    fits, reported = located.fits, located.arrivals["reported_phase"]
    phase, residual, distance = (np.ascontiguousarray(fits[name]) for name in ("phase", "residual_s", "distance_deg"))
    timed = (microseconds(located.arrivals["time"]) != NO_TIME) & located.solved[located.event]
    shown = np.flatnonzero(located.identified & (_DENSITY_OF[phase] >= 0) & (np.abs(residual) < _DENSITY_EDGES_S[-1]))
    cell = (
        _DENSITY_OF[phase[shown]],
        np.minimum(distance[shown].astype(int), 179),
        bin_of(residual[shown], _DENSITY_EDGES_S),
    )
    first = np.flatnonzero(located.identified & (phase == FIRST_P) & (distance < 100))
    size = np.minimum(np.abs(residual[first]), 5) / spread_table_s()[FIRST_P, distance[first].astype(int)]
    return {
        "briefs": briefs_of(catalogue(located.events, located.solutions)),
        "outcomes": np.bincount(located.solutions["outcome"], minlength=len(Outcome)),
        "reported_names": labels(reported).astype(str),
        "changes": binned(
            (reported.array.codes[timed], fits["name"][timed] + 1), (len(labels(reported)), len(_NAMES)), None
        )[..., 0],
        "corrected": corrected_readings(located),
        "uses": np.bincount(_uses(located), minlength=len(_USES)),
        "density": binned(cell, (len(_DENSITY_PHASES), 180, len(_DENSITY_EDGES_S) - 1), None)[..., 0].astype(np.int32),
        "sizes": binned((located.picks.place[first],), (len(located.stations),), None, size),
    }


DESCRIPTION = Reduction(
    _describe,
    {
        "briefs": joined,
        **dict.fromkeys(("reported_names", "changes"), listed),
        **dict.fromkeys(("outcomes", "corrected", "uses", "density", "sizes"), added),
    },
)


DESCRIBED = ("events", "shifts", "frequency_magnitude", "phase_changes", "residual_density", "station_weights")


class Described(NamedTuple):
    tables: dict[str, Any]
    scores: dict[str, float]
    notes: list[Note]


def describe(values: Values, places: pd.DataFrame) -> Described:
    """From what DESCRIPTION and the overview gave: all but the catalogue itself."""
    briefs = values["briefs"]
    magnitudes, fit = frequency_magnitude(located_magnitudes(briefs))
    changes = pd.concat(
        pd.DataFrame(counts, names, _NAMES).stack().loc[lambda count: count > 0]
        for counts, names in zip(values["changes"], values["reported_names"], strict=True)
    ).groupby(level=[0, 1])
    phase, degree, step = np.nonzero(values["density"])
    tables = {
        "shifts": shifts(briefs),
        "frequency_magnitude": magnitudes,
        "phase_changes": changes.sum().rename_axis(["reported_phase", "phase"]).reset_index(name="count"),
        "residual_density": {
            "phase": coded(phase, _DENSITY_PHASES),
            "distance_deg": degree + 0.5,
            "residual_s": (_DENSITY_EDGES_S[step] + _DENSITY_EDGES_S[step + 1]) / 2,
            "count": values["density"][phase, degree, step],
        },
        "station_weights": _station_weights(places, values["sizes"]),
    }
    uses = dict(zip(_USES, values["uses"].tolist(), strict=True))
    scores = {
        "readings": sum(uses.values()),
        "readings_used": uses.pop("used"),
        "p_variance_s2": values["spread_s"] ** 2,
        "median_shift_km": pd.Series(briefs["shift_km"]).median(),
        **fit,
    }
    notes = [info(f"{count:,} readings not used: {reason}") for reason, count in uses.items() if count]
    if not briefs["located"].any():
        commonest = Outcome(values["outcomes"].argmax())
        notes.append(warning(f"no event was located; the commonest reason: {commonest.text}"))
    return Described(tables, scores, notes)


def _station_weights(places: pd.DataFrame, sums: Array) -> dict[str, Array]:
    """Each station's mean absolute first-P residual over that of all stations, shrunk toward 1."""
    place = np.flatnonzero(sums[:, 0])
    count, total = sums[place].T
    spread = (ratio(total * count.sum(), np.array(total.sum())) + _PRIOR_READINGS) / (count + _PRIOR_READINGS)
    return {**station_columns(places, place), "count": count, "spread": np.clip(np.nan_to_num(spread, nan=1), 0.5, 3)}
