"""How many readings each table of corrections has changed, so that one which changes none can be named."""

from collections.abc import Mapping

import numpy as np

from ttdist.core.notes import Note, warning
from ttdist.core.types import Array
from ttdist.methods.corrections.kind import kinds_by_table
from ttdist.methods.corrections.rays import MIN_TERM_DEG
from ttdist.methods.locator.located import Located
from ttdist.methods.teleseismic import TELESEISMIC_DEG

_WHERE_APPLIED = {
    "curve_terms": "they apply only to their phases, between the distances that they give",
    "station_terms": f"they apply only to P and PKP at their stations, from {MIN_TERM_DEG:g} degrees on",
    "region_terms": f"they apply only to their phases, regions and stations, from {MIN_TERM_DEG:g} degrees on",
    "patch_terms": f"they apply only to their phases at stations in their patches, from {TELESEISMIC_DEG:g} degrees on",
}


def corrected_readings(located: Located) -> Array:
    """The count for each table, in the order that `idle_notes` expects."""
    rows = np.flatnonzero(np.abs(located.fits["learned_s"]) > 0)
    kinds = kinds_by_table()
    parts_s = (
        located.curve_s(rows) if table == "curve_terms" else located.path_part(located.part_s(kinds[table]), rows)
        for table in _WHERE_APPLIED
    )
    return np.array([np.count_nonzero(np.abs(part_s) > 1e-6) for part_s in parts_s])


def idle_notes(counts: Array, sources: Mapping[str, str]) -> list[Note]:
    """A warning for each table that corrected no reading, of those that were brought from `sources`."""
    return [
        warning(f"the {table} from {sources[table]} correct no reading: {where}")
        for (table, where), count in zip(_WHERE_APPLIED.items(), counts, strict=True)
        if table in sources and not count
    ]
