"""`ttdist.compare` and `ttdist.summarise_offsets`."""

import os
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ttdist.api.sources import Source, Store, open_any
from ttdist.core.errors import UsageError
from ttdist.core.files import Location, redact
from ttdist.core.notes import warn_of
from ttdist.core.types import Array
from ttdist.core.wording import first_few
from ttdist.formats.tables import reader
from ttdist.formats.tables.references import COLUMNS, read_references
from ttdist.methods import comparison
from ttdist.report.comparison import offsets_frame
from ttdist.store.ownership import kind_of
from ttdist.tables.declaration import Table
from ttdist.tables.frames import as_text
from ttdist.tables.labelled import indexed, plain_values


def _station_counts(store: Store, ids: pd.Series) -> Array:
    counts = [
        part[part["time"].notna()].groupby("event_id", observed=True)["station"].nunique().rename(str)
        for part in (piece.read(["event_id", "station", "time"]) for piece in store._pieces_or_empty("arrivals"))
    ]
    return pd.concat(counts).groupby(level=0, observed=True).sum().reindex(ids, fill_value=0).to_numpy(float)


def _with_warnings(table: reader.Table) -> pd.DataFrame:
    warn_of(table.notes, stacklevel=4)
    return table.frame


def _origins(given: Any, name: str, centroids: bool, *, counted: bool = False) -> tuple[pd.DataFrame, str]:
    """A catalogue with the columns of reference origins, and what to call it."""
    if isinstance(given, xr.Dataset) and len(given.dims) == 1:
        given = given.to_dataframe()
    if isinstance(given, pd.DataFrame):
        return _with_warnings(read_references(given, f"the {name}")), "(table)"
    if not isinstance(given, str | os.PathLike):
        raise UsageError(f"the {name} must be a store, results, a table or a path, not a {type(given).__name__}")
    if not isinstance(given, Source):
        where = Location.of(given)
        if where.url.startswith(("http://", "https://")) or where.is_file() or not kind_of(where):
            return _with_warnings(read_references(given, centroids=centroids)), redact(os.fspath(given))
    source = open_any(given)
    events = source.frame("events").reindex(columns=COLUMNS).reset_index(drop=True)
    events = events.assign(event_id=as_text(events["event_id"]), status=as_text(events["status"]))
    if counted and isinstance(source, Store):
        events["station_count"] = _station_counts(source, events["event_id"])
    return events.astype({"station_count": float}), str(source._where)


def _for_matching(origins: pd.DataFrame) -> pd.DataFrame:
    """A great earthquake's centroid is minutes and hundreds of km from its start, so it matches by its hypocentre."""
    starts = [name for name in ("time", "latitude", "longitude") if f"hypocentre_{name}" in origins]
    return origins.assign(**{name: origins[f"hypocentre_{name}"].fillna(origins[name]) for name in starts})


def _labels(origins: pd.DataFrame) -> Array:
    ids = origins["event_id"].to_numpy(object, copy=True)
    ids[ids == ""] = [f"row {row + 1}" for row in np.flatnonzero(ids == "")]
    return ids


def _located(origins: pd.DataFrame) -> Array:
    return ((origins["status"] != "skipped") & origins["latitude"].notna() & origins["longitude"].notna()).to_numpy()


def _dataset(frame: pd.DataFrame, table: Table) -> xr.Dataset:
    return indexed({name: plain_values(frame[name]) for name in table.names}, table)


def _warn(doubts: Mapping[str, Array]) -> None:
    for doubt, ids in doubts.items():
        if len(ids):
            warnings.warn(f"{doubt} ({len(ids):,}): {first_few(ids, 5)}", stacklevel=3)


def compare(
    results: Any, reference: Any, *, max_time_s: float = 30, max_distance_km: float = 200, ndk: str = "centroid"
) -> xr.Dataset:
    """Match the events of two catalogues one to one, by id or else by time and place, and give their offsets.

    It warns of equal ids that name two earthquakes, which it does not match, of doubtful matches, and of a
    table's columns that it does not use.

    Args:
        results: The catalogue to score, of any kind that `reference` may be.
        reference: A store, results or a selection; a DataFrame, Dataset or CSV file with `event_id`, `time`,
            `latitude`, `longitude`, `depth_km` and optionally `epicentre_error_km` (a 90 % radius), `depth_error_km`
            and `time_error_s` (standard errors); or a Global CMT NDK file. Files may be compressed.
        max_time_s: The most by which origin times differ in a match by time and place.
        max_distance_km: The same for epicentres.
        ndk: Which origins of an NDK file are scored: "centroid", or "hypocentre", from which the inversion started.

    Returns:
        A Dataset along `event_id` of the matched events that both sides located. Offsets are event minus reference.
        Its attrs hold the row "all" of `summarise_offsets`, and list the ids that are `unmatched`,
        `unmatched_reference`, `skipped` (matched, but not located by both) and `clashing`, each with its count.

    Example:
        >>> offsets = ttdist.compare(results, store)
        >>> offsets["offset_km"].dims, offsets.attrs["unmatched"], offsets.attrs["offset_median_km"] < 50
        (('event_id',), [], True)
    """
    for name, limit, most in (("max_time_s", max_time_s, 86_400), ("max_distance_km", max_distance_km, np.inf)):
        if not isinstance(limit, Real) or not 0 <= limit <= most:
            raise UsageError(f"{name} must be a number from 0 to {most:g}, not {limit!r}")
    if ndk not in ("centroid", "hypocentre"):
        raise UsageError(f"ndk must be centroid or hypocentre, not {ndk!r}")
    events, events_name = _origins(results, "results", ndk == "centroid", counted=True)
    references, reference_name = _origins(reference, "reference", ndk == "centroid")
    matches, clashes = comparison.match(_for_matching(events), _for_matching(references), max_time_s, max_distance_km)
    ids, reference_ids = _labels(events), _labels(references)
    scored = _located(events)[matches["event"]] & _located(references)[matches["reference"]]
    pairs = matches[scored]
    table = pd.DataFrame(comparison.offsets(events.iloc[pairs["event"]], references.iloc[pairs["reference"]])).assign(
        event_id=ids[pairs["event"]],
        reference_id=reference_ids[pairs["reference"]],
        matched_by=np.where(pairs["by_id"], "id", "time and place"),
        ambiguous=pairs["ambiguous"].to_numpy(bool),
    )
    limits = f"{max_time_s:g} s or {max_distance_km:g} km"
    _warn(
        {
            "ids that name another earthquake in the reference, and are not matched by id": ids[clashes],
            f"events scored by their ids, though over {limits} from the reference": ids[pairs["event"][~pairs["near"]]],
            "events that might match another origin": ids[pairs["event"][pairs["ambiguous"]]],
        }
    )
    if len(events) and len(references) and matches.empty:
        warnings.warn(f"no event matches one of the reference, by id or within {limits}", stacklevel=2)
    lists = {
        "unmatched": np.delete(ids, matches["event"]),
        "unmatched_reference": np.delete(reference_ids, matches["reference"]),
        "skipped": ids[matches["event"][~scored]],
        "clashing": ids[clashes],
    }
    return _dataset(table, comparison.OFFSETS).assign_attrs(
        {"results": events_name, "reference": reference_name},
        **({"ndk": ndk} if "hypocentre_time" in events or "hypocentre_time" in references else {}),
        max_time_s=max_time_s,
        max_distance_km=max_distance_km,
        **comparison.summary(table).drop(columns="group").to_dict("records")[0],  # type: ignore[arg-type]
        **{f"{name}_count": len(listed) for name, listed in lists.items()},
        **{name: listed.tolist() for name, listed in lists.items()},
    )


def summarise_offsets(offsets: xr.Dataset) -> xr.Dataset:
    """Medians, tails, bias and the share inside the errors: overall, and by status, depth and number of stations.

    Args:
        offsets: What `compare` gave, a part of it, or several joined along `event_id`.

    Returns:
        A Dataset along `group`. A group without events has a `count` of 0 and NaN for its figures.

    Example:
        >>> summary = ttdist.summarise_offsets(ttdist.compare(results, results))
        >>> float(summary["offset_max_km"].sel(group="depth under 70 km").round(6))
        0.0
    """
    return _dataset(comparison.summary(offsets_frame(offsets)), comparison.SUMMARY)
