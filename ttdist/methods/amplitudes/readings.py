"""Which lines of a bulletin are short-period P or PKP amplitudes."""

import numpy as np
import pandas as pd

from ttdist.core.notes import Note, info
from ttdist.core.types import Array
from ttdist.earth.geodesy import geographic
from ttdist.earth.regions import AMPLITUDE_REGIONS
from ttdist.methods.amplitudes.fit import READING
from ttdist.methods.amplitudes.settings import Amplitudes
from ttdist.methods.corrections.rays import from_stations
from ttdist.methods.locator import inputs
from ttdist.methods.locator.codes import Code
from ttdist.methods.locator.names import H_BLANK, H_NO_ONSET, HINT, hints_of
from ttdist.tables.frames import NO_TIME, labels, microseconds

MIN_DEG = 20.0
_CORE_DEG = 110.0
# Short-period P beyond 20 degrees stays under 0.1 mm at mb 7.5, and no wave at all reaches a metre.
_MAX_NM, _IMPOSSIBLE_NM = 1e6, 1e9
_AMPLITUDE_NAMES = ("pmax", "Pmax", "PMAX", "AMB", "AMb", "Amb", "IAmb", "IAMB", "PMZ", "mb")


class Fate(Code):
    """What became of an amplitude."""

    USED = 0, "used"
    NOT_FIRST_P = 1, "surface wave or later phase"
    NO_AMPLITUDE = 2, "amplitude not above 0"
    NO_PERIOD = 3, "period missing or not above 0"
    LONG_PERIOD = 4, "long period"
    NO_POSITION = 5, "no position for the station or the event"
    TOO_NEAR = 6, "nearer than 20 degrees"
    FLAGGED = 7, "flagged in the file"
    TOO_LARGE = (
        8,
        "impossibly large. Format 1 stored those of some formats 10^9 times too large, so ingest the bulletins again",
    )
    DUPLICATE = 9, "repeats another report"


def fate_notes(counts: Array) -> list[Note]:
    """A note for each Fate that left amplitudes out."""
    return [
        info(f"{counts[fate]:,} amplitudes not used: {fate.text}")
        for fate in Fate
        if fate != Fate.USED and counts[fate]
    ]


def _among(column: pd.Series, chosen: Array) -> Array:
    return chosen[column.array.codes]


def _of_first_p(arrivals: pd.DataFrame, distance_deg: Array) -> Array:
    """Mark the lines whose amplitude would be that of P or PKP.

    A line named as a body-wave amplitude counts as P. A line with neither name nor time belongs to the pick before it.
    """
    phases = arrivals["reported_phase"]
    names = labels(phases)
    hint = _among(phases, hints_of(names))
    blank = hint == H_BLANK
    event = arrivals["event"].to_numpy()
    site = arrivals["site"].to_numpy()
    timed = microseconds(arrivals["time"]) != NO_TIME

    through_mantle = hint < HINT["PKP"]
    through_core = ((hint >= HINT["PKP"]) & (hint < H_BLANK)) | _among(phases, np.isin(names, ["P", "P/PKP"]))
    first_of_station = np.append(True, (site[1:] != site[:-1]) | (event[1:] != event[:-1]))[: len(hint)]
    direct = np.where(distance_deg < _CORE_DEG, through_mantle, through_core)
    direct |= blank & timed & first_of_station

    is_pick = timed & (hint != H_NO_ONSET)
    pick = np.maximum.accumulate(np.where(is_pick, np.arange(len(hint)), 0))
    attached = blank & ~timed & is_pick[pick] & direct[pick] & (site[pick] == site) & (event[pick] == event)

    types = pd.Index(labels(arrivals["magnitude_type"]), dtype=str)
    for_mb = _among(arrivals["magnitude_type"], np.asarray(types.str.startswith(("mb", "MB", "Mb")), bool))
    untyped = _among(arrivals["magnitude_type"], np.asarray(types == "", bool))
    named = _among(phases, np.isin(names, _AMPLITUDE_NAMES))
    return ((direct | attached | named) & (untyped | for_mb)) | (for_mb & blank)


def select_amplitudes(
    arrivals: pd.DataFrame, place: Array, distance_deg: Array, max_period_s: float, flagged: Array
) -> tuple[pd.DataFrame, Array]:
    """One log10(A/T), A in nm, for each event and station, and the count of amplitudes that met each Fate.

    A station's distinct values for one event are stood for by their median.
    """
    rows = np.flatnonzero(arrivals["amplitude_nm"].notna())
    amplitude_nm = arrivals["amplitude_nm"].to_numpy(float)[rows]
    period_s = arrivals["period_s"].to_numpy(float)[rows]
    unplaced = (place[rows] < 0) | np.isnan(distance_deg[rows])
    # The first that holds decides.
    faults = {
        Fate.NOT_FIRST_P: ~_of_first_p(arrivals, distance_deg)[rows] & ~unplaced,
        Fate.NO_AMPLITUDE: amplitude_nm <= 0,
        Fate.NO_PERIOD: ~(period_s > 0),
        Fate.LONG_PERIOD: period_s > max_period_s,
        Fate.NO_POSITION: unplaced,
        Fate.TOO_NEAR: distance_deg[rows] < MIN_DEG,
        Fate.FLAGGED: flagged[rows],
        Fate.TOO_LARGE: amplitude_nm > _MAX_NM,
    }
    fate = np.select(list(faults.values()), list(faults), Fate.USED)
    # A store with wrong units must say so, whatever else is wrong with its amplitudes.
    fate[amplitude_nm > _IMPOSSIBLE_NM] = Fate.TOO_LARGE
    usable = fate == Fate.USED
    rows = rows[usable]
    reports = pd.DataFrame(
        {
            "event": arrivals["event"].to_numpy()[rows],
            "place": place[rows],
            "distance_deg": distance_deg[rows],
            "value": np.log10(amplitude_nm[usable] / period_s[usable]),
        }
    )
    table = reports.drop_duplicates().groupby(["event", "place"]).median().reset_index()
    counts = np.bincount(fate, minlength=len(Fate))
    counts[Fate.USED] = len(table)
    counts[Fate.DUPLICATE] = len(rows) - len(table)
    return table, counts


def partition_amplitudes(
    events: pd.DataFrame, arrivals: pd.DataFrame, place: Array, stations: Array, origins: Array, settings: Amplitudes
) -> tuple[Array, pd.DataFrame, Array]:
    """A partition's READINGs, what the selection needs to know of its events, and the count of each Fate."""
    sources = inputs.xyz(origins)
    distance_deg = from_stations(stations, sources, np.array(arrivals["event"]), place)[0]
    flagged = (arrivals["excluded"] | arrivals["amplitude_excluded"]).to_numpy()
    flagged = flagged | events["withdrawn"].to_numpy()[arrivals["event"]]
    table, fates = select_amplitudes(arrivals, place, distance_deg, settings.max_period_s, flagged)
    readings = np.zeros(len(table), READING)
    for name in table:
        readings[name] = table[name]
    readings["seed"] = inputs.reading_seeds(events["event_id"], readings["event"], readings["place"])
    described = {
        "id_hash": inputs.id_hashes(events["event_id"]),
        "reported_mb": events["mb"].to_numpy(),
        "depth_km": origins["depth_km"],
        "region": AMPLITUDE_REGIONS.index(*geographic(np.nan_to_num(sources))).astype(np.int16),
        "count": np.bincount(readings["event"], minlength=len(events)).astype(np.int32),
    }
    return readings, pd.DataFrame(described), fates
