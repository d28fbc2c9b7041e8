"""Tables of corrections, from earlier results or from a user, as arrays for the places of a bulletin."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ttdist.core.types import Array, Columns
from ttdist.earth.constants import RADIUS_KM
from ttdist.methods.corrections.arrays import CorrectionArrays, fault_records
from ttdist.methods.ehb.patches import terms_by_place
from ttdist.methods.locator.records import PATH_KINDS
from ttdist.methods.places import match_places, vectors_of
from ttdist.methods.predict import CURVE_PHASES
from ttdist.methods.regions.terms import CELL, KINDS, by_station, smoothed_s
from ttdist.methods.time_terms.station_terms import coefficients_of

# The tables of results that are applied whole; their region terms come in partitions.
APPLIED = ("curve_terms", "station_terms", "station_weights", "clock_faults", "patch_terms")


def matched(table: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
    """The rows whose station is among the places, with that `place`.

    A row with a position needs the same code at the same place. One without stands for every place of its code.
    With a column `within_km`, a row stands for every place of its code within that distance.
    """
    table = table.drop(columns="place", errors="ignore")
    codes = pd.DataFrame({"station": places["station"].to_numpy(object), "place": np.arange(len(places))})
    if "within_km" in table:
        pairs = table.astype({"station": object}).merge(codes)
        apart_km = RADIUS_KM * np.linalg.norm(vectors_of(pairs) - vectors_of(places)[pairs["place"]], axis=1)
        return pairs[apart_km <= pairs["within_km"]]
    placed = table["latitude"].notna().to_numpy() if "latitude" in table else np.zeros(len(table), bool)
    rows = table[placed]
    place = match_places(rows["station"].to_numpy(), vectors_of(rows), places) if len(rows) else np.zeros(0, int)
    found = rows.assign(place=place)[place >= 0]
    if placed.all():
        return found
    by_code = table[~placed].astype({"station": object}).merge(codes[~codes["place"].isin(place)])
    return pd.concat([found, by_code], ignore_index=True) if len(found) else by_code


def with_tables(
    old: CorrectionArrays, tables: Mapping[str, pd.DataFrame], places: pd.DataFrame
) -> tuple[CorrectionArrays, list[str]]:
    """Corrections in which each table replaces its kind, and what was applied, in words."""
    arrays: Columns = {}
    applied = []
    if "curve_terms" in tables:
        arrays["curves_s"] = _curves_s(tables["curve_terms"])
        applied.append("curves")
    if "station_terms" in tables:
        table = matched(tables["station_terms"].dropna(subset="a0_s"), places)
        arrays["station_s"] = np.zeros((len(places), 5))
        arrays["station_s"][table["place"]] = coefficients_of(table)
        applied.append(f"terms of {len(table):,} stations")
    if "station_weights" in tables:
        table = matched(tables["station_weights"], places)
        arrays["spread"] = np.ones(len(places))
        arrays["spread"][table["place"]] = table["spread"]
        applied.append(f"weights of {len(table):,} stations")
    if "clock_faults" in tables:
        arrays["faults"] = fault_records(matched(tables["clock_faults"], places))
    if "patch_terms" in tables:
        arrays["patch_s"] = terms_by_place(tables["patch_terms"], places)
        applied.append("patch corrections")
    if "region_terms" in tables:
        arrays |= _cells(
            matched(tables["region_terms"].drop(columns=["latitude", "longitude"], errors="ignore"), places),
            len(places),
        )
        applied.append(f"{len(arrays['given_cells']):,} source-region corrections")
    return replace(old, **arrays), applied


def _curves_s(table: pd.DataFrame) -> Array:
    """Straight between a phase's distances, and 0 beyond them."""
    curves_s = np.zeros((len(CURVE_PHASES), 181))
    for phase, rows in table.sort_values("distance_deg").groupby("phase", observed=True):
        nodes = rows["distance_deg"], rows["correction_s"]
        curves_s[CURVE_PHASES.index(phase)] = np.interp(np.arange(181.0), *nodes, left=0, right=0)
    return curves_s


def _cells(table: pd.DataFrame, places: int) -> Columns:
    key = table["place"].to_numpy(np.int64) * KINDS + pd.Index(PATH_KINDS).get_indexer(table["phase"])
    cells, elsewhere_s = table["region"].to_numpy(np.int64) << 32 | key, np.zeros(places * KINDS)
    elsewhere_s[key], order = table["station_s"], np.argsort(cells)
    return {
        "given_cells": cells[order],
        "given_cells_s": table["correction_s"].to_numpy(float)[order],
        "given_elsewhere_s": elsewhere_s,
        "region_files": np.zeros(0, "U1"),
        "region_station_s": np.zeros(0),
        "region_trust": np.ones(KINDS),
    }


def given_regions_s(
    corrections: CorrectionArrays, sources: Array, offsets: Array, place: Array, wanted: Array
) -> Array:
    """A user's region terms as [reading, kind], where `wanted`: the term of the region that holds the epicentre."""
    cells = np.zeros(len(corrections.given_cells), CELL)
    cells["region"] = corrections.given_cells >> 32
    cells["key"] = corrections.given_cells & 0xFFFFFFFF
    cells["weight"] = 1
    cells["mean_s"] = corrections.given_cells_s
    index = by_station([cells], corrections.given_elsewhere_s)
    return smoothed_s(index, sources, offsets, place, wanted, length_km=0.0, shrinkage=0.0)


def curve_table(curves_s: Array) -> pd.DataFrame:
    phase, degree = np.nonzero(curves_s)
    return pd.DataFrame(
        {"phase": np.array(CURVE_PHASES)[phase], "distance_deg": degree * 1.0, "correction_s": curves_s[phase, degree]}
    )
