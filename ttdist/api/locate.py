"""`ttdist.locate` and `ttdist.residuals`: the locator on picks in memory, with no store and no cluster."""

import functools
import os
import pickle
import tempfile
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ttdist.api.corrections import Corrections
from ttdist.api.inputs import given_bulletins, given_stations
from ttdist.api.provenance import model_record, run_attrs
from ttdist.api.run_setup import FilesInMemory, Setup, predictions_in_memory, set_up
from ttdist.api.sources import Results
from ttdist.core.errors import InputError, UsageError
from ttdist.core.files import Location
from ttdist.core.notes import warn_of, warning
from ttdist.core.settings import with_overrides
from ttdist.core.types import PathLike
from ttdist.formats.read.bulletin import Bulletin, gravest_reject, no_event_read
from ttdist.formats.read.pieces import read_pieces, survey
from ttdist.formats.read.stations import StationList
from ttdist.formats.tables.sheets import unused_columns
from ttdist.ingestion.in_memory import without_repeats
from ttdist.ingestion.keys import is_dated_by_pick
from ttdist.ingestion.summary import file_remarks
from ttdist.ingestion.writing import split_sites
from ttdist.methods.corrections.curve_terms import CurveTerms
from ttdist.methods.corrections.kind import Target
from ttdist.methods.corrections.reach import corrected_readings, idle_notes
from ttdist.methods.locator.catalogue import catalogue
from ttdist.methods.locator.located import Located, overview
from ttdist.methods.locator.partition import Readings, Request, relocate_partition
from ttdist.methods.locator.settings import Locate
from ttdist.methods.locator.summaries import DESCRIBED, DESCRIPTION, arrival_columns, describe
from ttdist.methods.places import Places, merge_stations, seen_stations
from ttdist.stages import relocate
from ttdist.stages.corrections import STAGE as CORRECTIONS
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
        raise no_event_read(bulletin.rejects)
    return bulletin


_last_stations: dict[Any, StationList] = {}


def _stations(given: Any) -> StationList:
    """The list with its stations as a store would hold them. The last list is remembered by its content."""
    key = None
    if isinstance(given, pd.DataFrame):
        key = pickle.dumps(given)
    elif isinstance(given, str | os.PathLike) and os.path.isfile(given):
        key = Path(given).read_bytes() + os.fsencode(given)
    if (found := _last_stations.get(key)) is None:
        listed, rejects, remarks = given_stations(given)
        found = StationList(merge_stations(listed.iloc[:0], listed, listed.iloc[:0])[0], rejects, remarks)
        if key:
            _last_stations.clear()
            _last_stations[key] = found
    return found


def _relocated(bulletin: Bulletin, stations: Any, settings: Mapping[str, Any] | None, corrections: Any) -> _InMemory:
    plan = load_pipeline("relocate", settings) if settings else _usual_plan()
    if plan.steps != ("relocate",):
        raise UsageError("`locate` and `residuals` only relocate; other steps need `run`")
    setup = set_up(plan, corrections)
    known, station_rejects, station_remarks = _stations(stations)
    arrivals, sites = split_sites(bulletin.arrivals)
    if sites["latitude"].notna().any():
        known = merge_stations(known, known.iloc[:0], seen_stations(sites))[0]
    try:
        places = Places.heard(sites["station"].to_numpy(), known, "the input")
    except InputError as error:
        rejects = concat([station_rejects, bulletin.rejects])
        if rejects.empty:
            raise
        raise InputError(f"{error}; see {gravest_reject(rejects)}") from None
    outputs = Outputs()
    outputs.add_notes("input", map(warning, unused_columns([*bulletin.remarks, *station_remarks])))
    predictions = predictions_in_memory(setup, places.table, bulletin.events, outputs)
    for remark in file_remarks(bulletin.remarks):
        outputs.note("input", remark)
    if count := len(bulletin.rejects) + len(station_rejects):
        example = gravest_reject(concat([bulletin.rejects, station_rejects]))
        outputs.warn("input", f"{count:,} lines could not be read, such as {example}")
    readings = Readings(bulletin.events, arrivals, sites, places.assign(bulletin.events, arrivals, sites))
    located = relocate_partition(predictions, Request(plan.section(Locate)), readings, None)
    if outputs.brought:
        outputs.add_notes(CORRECTIONS, idle_notes(corrected_readings(located), outputs.brought))
    # A Corrections has warned of its tables when it was made.
    told = corrections._notes if isinstance(corrections, Corrections) else []
    warn_of((note for _, note in outputs.notes if note not in told), stacklevel=3)
    return _results(setup, located, places.table, outputs)


def _results(setup: Setup, located: Located, places: pd.DataFrame, outputs: Outputs) -> _InMemory:
    """Each table is made when it is first asked for."""
    record = {
        "attrs": run_attrs("relocate", setup, simulated=False),
        "tables": {},
        "token": uuid.uuid4().hex,
        **model_record(setup.model, start=setup.model),
    }
    names = [*DESCRIBED, "arrivals", "stations", "scores", "notes"]
    if located.corrections[CurveTerms].curves_s.any():
        names.append("curve_terms")
    return _InMemory(Location("(in memory)"), record, functools.partial(_table, located, places, outputs), names)


def _table(located: Located, places: pd.DataFrame, outputs: Outputs, name: str) -> Any:
    if name == "events":
        return catalogue(located.events, located.solutions)
    if name == "arrivals":
        return arrival_columns(located)
    if name == "stations":
        return places
    if name == "curve_terms":
        return located.corrections[CurveTerms].to_table(Target(places, FilesInMemory()))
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


def _origin_fault(bulletin: Bulletin, event: int) -> str | None:
    """The rejected cell that cost an event its origin time or its epicentre, if there is one."""
    rejects, arrivals = bulletin.rejects, bulletin.arrivals
    file, first_line = bulletin.events[["file", "line"]].iloc[event]
    lines = [first_line, *arrivals["line"][arrivals["event"] == event]]
    own = (rejects["file"] == file) & rejects["line"].isin(lines)
    causes = rejects[own & rejects["reason"].astype(str).str.match("the (latitude|longitude|origin)")]
    return gravest_reject(causes) if len(causes) else None


def residuals(
    picks: Any,
    stations: Any = None,
    settings: Mapping[str, Any] | None = None,
    corrections: PathLike | Corrections | None = None,
) -> pd.DataFrame:
    """Identify picks and give their residuals at the given origins, which are not moved.

    One pick is enough, and its phase need not be one that defines a solution.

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
    events = bulletin.events
    if (unknown := events[["latitude", "longitude"]].isna().any(axis=1) | is_dated_by_pick(bulletin)).any():
        event = int(unknown.to_numpy().argmax())
        raise InputError(
            f"event {events['event_id'].iloc[event]} has no origin_time, latitude or longitude, "
            f"so it has no residuals; {_origin_fault(bulletin, event) or '`locate` finds them'}"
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
