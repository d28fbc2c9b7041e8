"""`ttdist.locate` and `ttdist.residuals`: the locator on picks in memory, with no store and no cluster."""

import functools
import os
import pickle
import tempfile
import uuid
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ttdist.api.corrections import Corrections, find_corrections
from ttdist.api.inputs import given_bulletins, given_stations
from ttdist.api.run import model_record, run_attrs, starting_model
from ttdist.api.sources import Results
from ttdist.api.user_steps import given_notes
from ttdist.core.errors import InputError, UsageError
from ttdist.core.files import Location
from ttdist.core.settings import with_overrides
from ttdist.core.types import PathLike
from ttdist.earth.topography import grid_for
from ttdist.formats.read.bulletin import Bulletin
from ttdist.formats.read.pieces import read_pieces, survey
from ttdist.formats.tables.depths import depths_note, read_depths
from ttdist.ingestion.revisions import without_repeats
from ttdist.ingestion.writing import split_sites
from ttdist.methods.corrections.arrays import CorrectionArrays
from ttdist.methods.corrections.given import curve_table, with_tables
from ttdist.methods.locator import inputs
from ttdist.methods.locator.catalogue import catalogue
from ttdist.methods.locator.located import Located, overview
from ttdist.methods.locator.partition import Predictions, Readings, Request, relocate_partition
from ttdist.methods.locator.settings import Locate
from ttdist.methods.locator.summaries import DESCRIBED, DESCRIPTION, arrival_columns, describe
from ttdist.methods.places import Places, merge_stations, seen_stations
from ttdist.methods.predict import make_predictor
from ttdist.stages import earlier, relocate
from ttdist.stages.outputs import Outputs
from ttdist.stages.pipeline import load_pipeline
from ttdist.store.memory import MemoryReader
from ttdist.tables.declaration import conform
from ttdist.tables.frames import concat
from ttdist.views.joined import joined_arrivals
from ttdist.views.lazy import with_strings

_WHOLE_BYTES = 2**27
_usual_plan = functools.cache(functools.partial(load_pipeline, "relocate", None))


class _InMemory(MemoryReader, Results):
    """The tables that `locate` gives, which have no folder."""

    @property
    def url(self) -> str:
        raise UsageError("these results are in memory and have no path; `ttdist.export` writes their tables")


_InMemory.__name__ = "Results"


def _bulletin(picks: Any) -> Bulletin:
    sources, bulletins = given_bulletins(picks)
    if sources:
        with tempfile.TemporaryDirectory(prefix="ttdist-") as folder:
            bulletins.insert(0, read_pieces(survey(sources, _WHOLE_BYTES, Location(folder) / "unpacked")))
    if not bulletins:
        raise UsageError("give at least one bulletin or DataFrame of picks")
    bulletin = without_repeats(Bulletin.join(bulletins))
    if bulletin.events.empty:
        cause = "{}, line {}: {}".format(*bulletin.rejects.iloc[0]) if len(bulletin.rejects) else "the input holds none"
        raise InputError(f"no event could be read: {cause}")
    return bulletin


_last_stations: dict[Any, tuple[pd.DataFrame, pd.DataFrame]] = {}


def _stations(given: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The stations as a store would hold them, and the rejects. The last list is remembered by its content."""
    key = None
    if isinstance(given, pd.DataFrame):
        key = pickle.dumps(given)
    elif isinstance(given, str | os.PathLike) and os.path.isfile(given):
        key = Path(given).read_bytes() + os.fsencode(given)
    if (found := _last_stations.get(key)) is None:
        listed, rejects, _ = given_stations(given)
        found = merge_stations(listed.iloc[:0], listed, listed.iloc[:0])[0], rejects
        if key:
            _last_stations.clear()
            _last_stations[key] = found
    return found


def _relocated(bulletin: Bulletin, stations: Any, settings: Mapping[str, Any] | None, corrections: Any) -> _InMemory:
    plan = load_pipeline("relocate", settings) if settings else _usual_plan()
    if plan.steps != ("relocate",):
        raise UsageError("`locate` and `residuals` only relocate; other steps need `run`")
    results, given = find_corrections(corrections)
    known, rejects = _stations(stations)
    arrivals, sites = split_sites(bulletin.arrivals)
    if sites["latitude"].notna().any():
        known = merge_stations(known, known.iloc[:0], seen_stations(sites))[0]
    places = Places.heard(sites["station"].to_numpy(), known, "the input")
    arrays, region_terms, outputs = CorrectionArrays(), None, Outputs()
    if results:
        arrays, region_terms, note = earlier.earlier_in_memory(results, places.table)
        outputs.note(earlier.STAGE, note)
    elif given:
        arrays, applied = with_tables(arrays, given._tables, places.table)
        outputs.record(earlier.STAGE, {}, {}, given_notes(given, applied, places.table))
    if file := plan.section(Locate).depths:
        arrays = replace(arrays, **(depths := read_depths(file)))
        outputs.add_notes(relocate.STAGE, [depths_note(depths, bulletin.events["event_id"])])
    if count := len(rejects) + len(bulletin.rejects):
        first = "{}, line {}: {}".format(*concat([bulletin.rejects, rejects]).iloc[0])
        outputs.warn("input", f"{count:,} lines could not be read; the first is {first}")
        warnings.warn(outputs.notes[-1][1].text, stacklevel=3)
    model = starting_model(plan, results)
    grid = grid_for(plan.earth.topography)
    predictor, records = make_predictor(model, plan.earth, grid, arrays.curves_s), inputs.station_records(places.table)
    predictions = Predictions(predictor, places.table, records, arrays, region_terms, given.paths if given else None)
    readings = Readings(bulletin.events, arrivals, sites, places.assign(bulletin.events, arrivals, sites))
    located = relocate_partition(predictions, Request(plan.section(Locate)), readings, None)
    record = {
        "attrs": run_attrs("relocate", plan, model, results, given, simulated=False),
        "tables": {},
        "token": uuid.uuid4().hex,
        **model_record(model, model),
    }
    names = [*DESCRIBED, "arrivals", "stations", "scores", "notes", *["curve_terms"] * bool(arrays.curves_s.any())]
    return _InMemory(Location("(in memory)"), record, functools.partial(_table, located, places.table, outputs), names)


def _table(located: Located, places: pd.DataFrame, outputs: Outputs, name: str) -> Any:
    if name == "events":
        return catalogue(located.events, located.solutions)
    if name == "arrivals":
        return arrival_columns(located)
    if name in ("stations", "curve_terms"):
        return places if name == "stations" else curve_table(located.corrections.curves_s)
    if not outputs.frames:
        outputs.record(relocate.STAGE, *describe(overview(0.0).of_one(located) | DESCRIPTION.of_one(located), places))
    return outputs.tables()[name]


def locate(
    picks: Any,
    stations: Any = None,
    settings: Mapping[str, Any] | None = None,
    corrections: PathLike | Corrections | None = None,
) -> Results:
    """Locate events in memory. Each gets the solution that `run("relocate", ...)` would give it.

    Args:
        picks: What `ingest` takes: files, an ObsPy Catalog, or a DataFrame with `event_id`, `station`, `time` and
            `phase`, and optionally `origin_time`, `latitude`, `longitude` and `depth_km` to start from.
        stations: Station lists as files or DataFrames; not needed if the picks give their stations' positions.
        settings: Changes to the settings of `relocate`, as in {"locate.hold": "depth"}.
        corrections: Earlier results, a `Corrections`, a file with one of its tables, or "da83" for the 1983 terms.

    Returns:
        Results with the tables of `relocate`. They have no folder; `export` writes them.

    Example:
        >>> events = ttdist.locate(picks, stations).frame("events")
        >>> len(events), bool((events["shift_km"] < 100).all())
        (3, True)
    """
    return _relocated(_bulletin(picks), stations, settings, corrections)


def residuals(
    picks: Any,
    stations: Any = None,
    settings: Mapping[str, Any] | None = None,
    corrections: PathLike | Corrections | None = None,
) -> pd.DataFrame:
    """Identify picks and give their residuals at the given origins, which are not moved.

    Args:
        picks: As for `locate`, but every event needs an origin time and an epicentre.
        stations: As for `locate`.
        settings: As for `locate`.
        corrections: As for `locate`.

    Returns:
        A row for each pick, with the columns of the table `arrivals`; `residual_s` is observed minus predicted.
        Beside them stand the event's `origin_time`, `latitude`, `longitude` and `depth_km`, the station's
        `station_latitude`, `station_longitude` and `station_elevation_m`, and `station_azimuth_deg`, from the
        station to the event. The rows of a DataFrame keep their order and index.

    Example:
        >>> table = ttdist.residuals(picks, stations)
        >>> table.index.equals(picks.index), bool(table["residual_s"].abs().median() < 5)
        (True, True)
    """
    bulletin = _bulletin(picks)
    events, first_pick = bulletin.events, bulletin.arrivals.groupby("event")["time"].min()
    # A table without origin times starts each event at its first pick.
    timeless = events["time"] == first_pick.reindex(events.index)
    if (unknown := events[["latitude", "longitude"]].isna().any(axis=1) | timeless).any():
        raise InputError(
            f"event {events['event_id'][unknown].iloc[0]} has no origin_time, latitude or longitude, "
            "so it has no residuals; `locate` finds them"
        )
    held = with_overrides(with_overrides({}, settings or {}), {"locate.hold": "origin"})
    (piece,), table = joined_arrivals(_relocated(bulletin, stations, held, corrections))
    frame = piece.read(table.names)
    if isinstance(picks, pd.DataFrame):
        frame = frame.set_axis(bulletin.arrivals["line"].to_numpy()).reindex(np.arange(1, len(picks) + 1))
        frame["use"] = frame["use"].astype(object).fillna("could not be read")
        frame = conform(
            table,
            frame.fillna({"place": -1, "precision": 0, "weight": 0}).astype(
                dict.fromkeys(("event_id", "station", "reported_phase", "phase", "pick_id"), object)
            ),
        ).set_axis(picks.index)
    return with_strings(frame)
