"""Which lines of a bulletin are short-period P or PKP amplitudes."""

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.earth.geodesy import geographic
from ttdist.earth.regions import AMPLITUDE_REGIONS
from ttdist.methods.amplitudes.fit import READING
from ttdist.methods.amplitudes.settings import Amplitudes
from ttdist.methods.corrections.arrays import from_stations
from ttdist.methods.locator import inputs
from ttdist.methods.locator.names import H_BLANK, H_NO_ONSET, HINT, hints_of
from ttdist.tables.frames import NO_TIME, labels, microseconds

MIN_DEG = 20.0
_CORE_DEG = 110.0
# Short-period P beyond 20 degrees stays under 0.1 mm at mb 7.5, and no wave at all reaches a metre.
_MAX_NM, _IMPOSSIBLE_NM = 1e6, 1e9
_AMPLITUDE_NAMES = ("pmax", "Pmax", "PMAX", "AMB", "AMb", "Amb", "IAmb", "IAMB", "PMZ", "mb")
FATES = (
    "used",
    "surface wave or later phase",
    "amplitude not above 0",
    "period missing or not above 0",
    "long period",
    "no position for the station or the event",
    "nearer than 20 degrees",
    "flagged in the file",
    "impossibly large. Format 1 stored those of some formats 10^9 times too large, so ingest the bulletins again",
    "repeats another report",
)


def _among(column: pd.Series, chosen: Array) -> Array:
    return chosen[column.array.codes]


def select_amplitudes(
    arrivals: pd.DataFrame, place: Array, distance_deg: Array, max_period_s: float, flagged: Array
) -> tuple[pd.DataFrame, Array]:
    """One log10(A/T), A in nm, for each event and station, and the count of amplitudes that met each of FATES.

    A line named as a body-wave amplitude counts as P. A line with neither name nor time belongs to the pick before
    it. A station's distinct values for one event are stood for by their median.
    """
    names, types = labels(arrivals["reported_phase"]), pd.Index(labels(arrivals["magnitude_type"]), dtype=str)
    hint = _among(arrivals["reported_phase"], hints_of(names))
    event, site = arrivals["event"].to_numpy(), arrivals["site"].to_numpy()
    timed = microseconds(arrivals["time"]) != NO_TIME
    is_pick = timed & (hint != H_NO_ONSET)
    pick = np.maximum.accumulate(np.where(is_pick, np.arange(len(hint)), 0))
    first_of_station = np.append(True, (site[1:] != site[:-1]) | (event[1:] != event[:-1]))[: len(hint)]
    core = (hint >= HINT["PKP"]) & (hint < H_BLANK)
    direct = np.where(
        distance_deg < _CORE_DEG,
        hint < HINT["PKP"],
        core | _among(arrivals["reported_phase"], np.isin(names, ["P", "P/PKP"])),
    )
    direct |= (hint == H_BLANK) & timed & first_of_station
    attached = (hint == H_BLANK) & ~timed & is_pick[pick] & direct[pick] & (site[pick] == site) & (event[pick] == event)
    for_mb = _among(arrivals["magnitude_type"], np.asarray(types.str.startswith(("mb", "MB", "Mb")), bool))
    untyped = _among(arrivals["magnitude_type"], np.asarray(types == "", bool))
    named = _among(arrivals["reported_phase"], np.isin(names, _AMPLITUDE_NAMES))
    body = ((direct | attached | named) & (untyped | for_mb)) | (for_mb & (hint == H_BLANK))

    rows = np.flatnonzero(arrivals["amplitude_nm"].notna())
    amplitude, period = (arrivals[name].to_numpy(float)[rows] for name in ("amplitude_nm", "period_s"))
    unplaced = (place[rows] < 0) | np.isnan(distance_deg[rows])
    faults = [
        ~body[rows] & ~unplaced,
        amplitude <= 0,
        ~(period > 0),
        period > max_period_s,
        unplaced,
        distance_deg[rows] < MIN_DEG,
        flagged[rows],
        amplitude > _MAX_NM,
    ]
    # A store with wrong units must say so, whatever else is wrong with its amplitudes.
    fate = np.where(amplitude > _IMPOSSIBLE_NM, len(faults), np.select(faults, range(1, len(faults) + 1), 0))
    rows, value = rows[fate == 0], np.log10(amplitude[fate == 0] / period[fate == 0])
    reports = pd.DataFrame(
        {"event": event[rows], "place": place[rows], "distance_deg": distance_deg[rows], "value": value}
    )
    table = reports.drop_duplicates().groupby(["event", "place"]).median().reset_index()
    counts = np.bincount(fate, minlength=len(FATES))
    counts[0], counts[-1] = len(table), len(rows) - len(table)
    return table, counts


def partition_amplitudes(
    events: pd.DataFrame, arrivals: pd.DataFrame, place: Array, stations: Array, origins: Array, settings: Amplitudes
) -> tuple[Array, pd.DataFrame, Array]:
    """A partition's READINGs, what the selection needs to know of its events, and the counts of FATES."""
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
