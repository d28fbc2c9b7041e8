"""What the time terms need of a relocated partition."""

from functools import partial
from typing import Any

import numpy as np

from ttdist.core.reduction import Reduction, Spill, Values, added, listed
from ttdist.earth.geodesy import geographic
from ttdist.earth.subduction import near_subduction
from ttdist.methods.corrections.station_terms import StationTerms
from ttdist.methods.locator import inputs
from ttdist.methods.locator.identify import FIRST_P
from ttdist.methods.locator.located import Located
from ttdist.methods.numerics import independence, joint
from ttdist.methods.numerics.statistics import binned
from ttdist.methods.numerics.taper import taper_weights
from ttdist.methods.time_terms import curves
from ttdist.methods.time_terms.curves import DEGREES
from ttdist.methods.time_terms.settings import TimeTerms
from ttdist.methods.time_terms.station_terms import WINDOWS, basis, window_of, window_sums
from ttdist.tables.frames import rows_of


def _sums(located: Located, *, holdout: float, polygons: list[Any] | None) -> Values:
    fits, sound = located.fits, located.sound
    held, second = located.held_out(holdout), np.zeros(len(sound), bool)
    second[sound] = near_subduction(*geographic(inputs.xyz(located.solutions[sound])), polygons)
    kinds = (held, second, located.solutions["quadrants"] == 4)

    first = np.flatnonzero(located.identified & (fits["phase"] == FIRST_P) & (fits["surface_deg"] < DEGREES - 0.5))
    direct, owner = rows_of(fits, first), located.event.take(first)
    weight, value = taper_weights(direct["residual_s"]), direct["residual_s"] + located.curve_s(first)
    cell = (*(kind.take(owner) for kind in kinds), np.round(direct["surface_deg"]).astype(int))
    out: Values = {
        "cells": binned(cell, (2, 2, 2, DEGREES), weight > 0, weight, weight * value, weight * value**2),
        "classes": binned(tuple(kind[sound] for kind in kinds), (2, 2, 2), None)[..., 0],
    }
    zone = np.zeros(len(sound), int)
    zone[sound] = independence.block_of(inputs.xyz(located.solutions[sound]))
    blocks = zone.take(owner), independence.block_of(inputs.xyz(located.stations))[located.picks.place.take(first)]
    degree = np.ravel_multi_index(cell[1:], (2, 2, DEGREES))
    by_block = independence.block_sums(*blocks, degree, 4 * DEGREES, weight, value)
    out["blocks"] = by_block.reshape(2, -1, 2, 2, DEGREES, 2).transpose(2, 3, 0, 1, 4, 5)

    used = located.teleseismic_p
    used = used[fits["weight"][used] > 0]
    fits, event, place = rows_of(fits, used), located.event.take(used), located.picks.place.take(used)
    residual, (_, cosine, sine) = fits["residual_s"], located.from_stations(used)
    terms, weight, shape = (
        located.corrections[StationTerms].coefficients_s,
        taper_weights(residual),
        (len(located.stations), 2, WINDOWS, -1),
    )
    value = residual + (np.einsum("ri,ri->r", terms.take(place, axis=0), basis(cosine, sine)) if len(terms) else 0)
    for name, half in (("windows", held), ("class_windows", second)):
        sums = window_sums(2 * place + half.take(event), 2 * len(located.stations), cosine, sine, value, weight)
        out[name] = sums.reshape(shape).astype(np.float32)

    readings, offsets = np.zeros(len(used), curves.READING), joint.event_offsets(event)
    azimuth, slowness = np.radians(fits["azimuth_deg"]), fits["slowness"]
    slopes = np.stack([np.ones_like(slowness), slowness * np.cos(azimuth), slowness * np.sin(azimuth)], axis=1)
    readings["weight"], readings["value_s"] = fits["weight"], value + located.curve_s(used)
    readings["g"] = joint.orthonormalise(offsets, slopes, fits["weight"])
    readings["cosine"], readings["sine"], readings["window"] = cosine, sine, window_of(cosine, sine)
    readings["station"], readings["event"], readings["held_out"] = place, event, held[event]
    readings["cell"] = second[event] * DEGREES + np.round(fits["surface_deg"]).astype(int)
    readings["seed"] = inputs.reading_seeds(located.events["event_id"], event, place)
    readings["opens_event"][offsets[:-1]] = True
    return out | {"joint": Spill(readings, np.zeros(len(used), np.int16), 1)}


def residual_sums(settings: TimeTerms, polygons: list[Any] | None) -> Reduction:
    """Sums by distance and by azimuth window, and the readings themselves."""
    block = partial(_sums, holdout=settings.holdout, polygons=polygons)
    return Reduction(
        block, {**dict.fromkeys(("cells", "classes", "blocks", "windows", "class_windows"), added), "joint": listed}
    )
