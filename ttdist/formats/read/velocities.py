"""Telling the amplitudes that are ground velocities, which bulletins put in the same field as displacements."""

import re
from typing import Any

import numpy as np

from ttdist.core.types import Array
from ttdist.tables.frames import as_coded

NOT_A_DISPLACEMENT = "the amplitude is a velocity, not a displacement"
# IASPEI's names IVmB_BB and IVMs_BB, also cut short or without the I, and the magnitudes that are made from them.
_NAME = re.compile(r"I?V|(?i:IV|VM|M[BS][_(]?BB)")


def names_velocity(name: str) -> bool:
    """Whether the name of a phase, an amplitude or a magnitude says that a velocity was measured."""
    return bool(_NAME.match(name))


def named_as_velocity(column: Any) -> Array:
    """The same for a column of names."""
    names = as_coded(column)
    return np.array([names_velocity(name) for name in names.categories.tolist()], bool)[names.codes]


def velocity_amplitudes(readings: dict[str, Any]) -> Array:
    """Mark the readings that have an amplitude which is a velocity."""
    measured = ~np.isnan(readings["amplitude_nm"])
    if not measured.any():
        return measured
    return measured & (named_as_velocity(readings["reported_phase"]) | named_as_velocity(readings["magnitude_type"]))
