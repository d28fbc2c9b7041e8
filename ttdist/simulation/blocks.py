"""Simulated events and their readings, in blocks that each have their own random numbers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.earth.constants import KM_PER_DEG, RADIUS_KM
from ttdist.earth.geodesy import displace, distance_azimuth, geographic
from ttdist.earth.phases import CODE, IS_CORE_PHASE, PHASES, RECEIVER_WAVE
from ttdist.earth.topography import topography_km
from ttdist.methods.amplitudes.curves import baseline
from ttdist.methods.corrections.rays import MIN_TERM_DEG, from_stations
from ttdist.methods.corrections.station_terms import station_path_s
from ttdist.methods.locator import inputs
from ttdist.methods.locator.records import PATH_KIND
from ttdist.methods.predict import CURVE_OF, Predictor
from ttdist.simulation.deep_events import into_slabs
from ttdist.simulation.times import shared_errors, true_times
from ttdist.simulation.world import YEAR_US, World, true_amplitude_correction
from ttdist.tables.frames import NO_TIME, as_times, coded, microseconds

BLOCK_EVENTS = 125
AUTHOR = "SIM"
# Each phase's range in degrees, its share of the stations there (for a depth phase, of those that report any),
# and its errors relative to P's.
_PHASES: dict[str, tuple[float, float, float, float]] = {
    "firstP": (0, 100, 1.0, 1.0),
    "firstS": (0, 80, 0.12, 3.0),
    "pP": (28, 97, 0.65, 1.3),
    "pwP": (28, 97, 0.5, 1.3),
    "sP": (28, 97, 0.45, 1.5),
    "PcP": (26, 68, 0.06, 1.4),
    "PKPdf": (115, 180, 0.8, 1.3),
    "PKPbc": (146, 155, 0.7, 1.3),
    "PKPab": (147, 177, 0.4, 1.8),
}
# These are drawn from a generator of their own, so that asking for them changes no other reading.
_SKS_PHASES = {"SKSac": (84, 126, 1.0, 2.0), "SKKSac": (84, 126, 1.0, 2.0)}
_CODES = np.array([CODE[name] for name in _PHASES | _SKS_PHASES])
_NAMES = (*PHASES, "", "pmax")
# Depth phases run beside P, through the same anomalies.
_FIELD = np.array(
    [0 if name in ("pP", "pwP", "sP") else at for at, name in enumerate(_PHASES)] + [1] * len(_SKS_PHASES)
)
_FIELD_WAVES = 32


@dataclass(frozen=True)
class Block:
    truth: pd.DataFrame
    events: pd.DataFrame
    arrivals: pd.DataFrame

    @property
    def magnitudes(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"event": self.events.index, "magnitude_type": "mb", "magnitude": self.events["mb"], "author": AUTHOR}
        )


def simulate_block(world: World, predictor: Predictor, block: int, total: int) -> Block:
    rng = np.random.default_rng([world.seed, 1, block])
    numbers = np.arange(block * BLOCK_EVENTS, min(total, (block + 1) * BLOCK_EVENTS))
    truth, sources = _true_events(world, rng, numbers, total)
    events = _reported_events(world, rng, truth, sources)
    vectors = inputs.xyz(inputs.station_records(world.stations))
    arrivals = _readings(world, predictor, rng, truth, sources, _onsets(world, rng, truth, sources, vectors))
    if world.settings.sks_share:
        rng = np.random.default_rng([world.seed, 1, block, 1])
        sks = _readings(world, predictor, rng, truth, sources, _sks_onsets(world, rng, sources, vectors))
        arrivals = pd.concat([arrivals, sks]).sort_values("event", kind="stable", ignore_index=True)
    return Block(truth.assign(readings=np.bincount(arrivals["event"], minlength=len(truth))), events, arrivals)


def _true_events(world: World, rng: np.random.Generator, numbers: Array, total: int) -> tuple[pd.DataFrame, Array]:
    settings, count = world.settings, len(numbers)
    deep = rng.random(count) < settings.deep_share
    zone = np.where(deep, *(rng.choice(len(odds), count, p=odds) for odds in (world.deep_odds, world.zone_odds)))
    sources = displace(world.zones[zone], rng.rayleigh(0.8, count), rng.uniform(0, 360, count))
    latitude, longitude = geographic(sources)
    water_km = np.maximum(
        0,
        -topography_km()[np.minimum((latitude + 90) * 3, 539).astype(int), ((longitude + 180) * 3).astype(int) % 1080],
    )
    shallow_km = water_km + 2 + (47 - water_km) * rng.beta(1.5, 2.2, count)
    deep_km = np.where(
        rng.random(count) < 0.7, 50 + rng.exponential(70, count).clip(0, 300), rng.uniform(300, 660, count)
    )
    sources[deep], deep_km[deep] = into_slabs(sources[deep], deep_km[deep])
    latitude, longitude = geographic(sources)
    span = 1 - 10 ** (settings.min_mb - settings.max_mb)
    offset_ms = (numbers + rng.uniform(0, 0.9, count)) / total * settings.years * YEAR_US / 1000
    truth = {
        "event_id": [f"S{number + 1:07d}" for number in numbers],
        "time": np.datetime64(str(settings.first_year), "us") + offset_ms.astype("m8[ms]"),
        "latitude": latitude,
        "longitude": longitude,
        "depth_km": np.where(deep, deep_km, shallow_km),
        "mb": settings.min_mb - np.log10(1 - span * rng.random(count)),
    }
    return pd.DataFrame(truth), sources


def _reported_events(world: World, rng: np.random.Generator, truth: pd.DataFrame, sources: Array) -> pd.DataFrame:
    settings, count = world.settings, len(truth)
    moved = displace(
        sources, rng.rayleigh(1, count) * settings.epicentre_error_km / KM_PER_DEG, rng.uniform(0, 360, count)
    )
    latitude, longitude = np.round(geographic(moved), 4)
    time_us = microseconds(truth["time"]) + (rng.normal(0, 1e6, count) * settings.epicentre_error_km / 12).astype(
        np.int64
    )
    return truth.assign(
        time=as_times(time_us // 10_000 * 10_000),
        latitude=latitude,
        longitude=longitude,
        depth_km=np.abs(truth["depth_km"] + rng.normal(0, 1, count) * settings.depth_error_km).clip(upper=750).round(1),
        mb=(truth["mb"] + rng.normal(0, 0.1, count)).round(1),
        depth_held=False,
        event_type="ke",
        author=AUTHOR,
        region="Simulated",
    )


def _onsets(
    world: World, rng: np.random.Generator, truth: pd.DataFrame, sources: Array, vectors: Array
) -> tuple[Array, Array, Array]:
    """The event, station and row of _PHASES of each onset. Large events and busy stations have more."""
    settings = world.settings
    distance = np.degrees(np.arccos(np.clip(sources @ vectors.T, -1, 1)))
    odds = (
        np.interp(distance, [0, 10, 25, 95, 100, 114, 116, 180], [6, 3, 1.2, 1, 0, 0, 0.4, 0.4])
        * world.stations["activity"].to_numpy()
    )
    size = 10 ** (0.6 * (truth["mb"].to_numpy() - settings.min_mb)) * rng.lognormal(-0.08, 0.4, len(truth)) / 2.15
    wanted = 6 + size * settings.readings / 1.65
    event, station = np.nonzero(rng.random(odds.shape) < odds * (wanted / odds.sum(axis=1))[:, None])
    low, high, share, _ = np.array(list(_PHASES.values())).T
    distance = distance[event, station][:, None]
    chance = np.tile(share, (len(event), 1))
    chance[:, 1] = np.where(distance[:, 0] < 12, 0.5, share[1])
    chance[:, 2:5] *= rng.random((len(event), 1)) < settings.depth_phase_share
    pair, kind = np.nonzero((rng.random(chance.shape) < chance) & (distance >= low) & (distance < high))
    return event[pair], station[pair], kind


def _sks_onsets(world: World, rng: np.random.Generator, sources: Array, vectors: Array) -> tuple[Array, Array, Array]:
    distance, (low, high, *_) = np.degrees(np.arccos(np.clip(sources @ vectors.T, -1, 1))), _SKS_PHASES["SKSac"]
    chosen = (rng.random(distance.shape) < world.settings.sks_share) & (distance >= low) & (distance < high)
    event, station, kind = np.nonzero(np.stack([chosen] * len(_SKS_PHASES), axis=2))
    return event, station, kind + len(_PHASES)


def _readings(
    world: World,
    predictor: Predictor,
    rng: np.random.Generator,
    truth: pd.DataFrame,
    sources: Array,
    onsets: tuple[Array, Array, Array],
) -> pd.DataFrame:
    settings, table = world.settings, world.stations
    stations = inputs.station_records(table)
    vectors, depth_km = inputs.xyz(stations), np.array(truth["depth_km"])
    event, station, kind = onsets
    found = true_times(predictor, sources, depth_km, stations, event, station, _CODES[kind])
    exists = np.isfinite(found[0])
    event, station, kind, (time_s, distance, surface, name) = (
        event[exists],
        station[exists],
        kind[exists],
        found[:, exists],
    )
    phase, count, name = _CODES[kind], len(event), name.astype(int)

    place = station.astype(np.int32)
    terms = np.array(table[["c0", "c1", "s1", "c2", "s2"]], order="C")
    by_kind = station_path_s(terms, place, from_stations(stations, sources, event.astype(np.int32), place))
    shear = RECEIVER_WAVE[phase] == 1
    anomaly = by_kind[np.arange(count), np.where(shear, 0, PATH_KIND[phase])]
    anomaly += world.path_anomaly_s(sources, vectors, event, station) * (distance >= MIN_TERM_DEG)
    time_s = time_s + anomaly * np.where(shear, np.sqrt(3), 1) + world.curve_anomaly_s(surface) * (CURVE_OF[phase] == 0)

    # Wave vectors from a Cauchy distribution give a field whose correlation falls exponentially with distance.
    shape = (len(truth) * len(_PHASES), _FIELD_WAVES)
    vectors_k = (
        rng.normal(size=(*shape, 3)) / np.abs(rng.normal(size=(*shape, 1))) * RADIUS_KM / settings.correlation_km
    )
    waves = np.concatenate([vectors_k, rng.uniform(0, 2 * np.pi, (*shape, 1))], axis=2)
    factor = np.array([traits[3] for traits in (_PHASES | _SKS_PHASES).values()])[kind] * np.where(
        distance < 20, 1.5, 1
    )
    errors = settings.reading_error_s * rng.normal(size=count)
    errors += settings.correlated_error_s * shared_errors(waves, vectors, event * len(_PHASES) + _FIELD[kind], station)
    time_s += factor * errors + (rng.random(count) < settings.outlier_share) * (2 + 3 * rng.standard_t(2, count)).clip(
        -60, 60
    )
    time_us = microseconds(truth["time"])[event]
    faulty = (time_us >= microseconds(table["fault_start"])[station]) & (
        time_us < microseconds(table["fault_end"])[station]
    )
    time_s += faulty * table["fault_s"].to_numpy()[station]

    swapped = rng.random(count) < settings.swapped_share
    name = np.select([swapped & (phase == CODE["pP"]), swapped & (phase == CODE["sP"])], [CODE["sP"], CODE["pP"]], name)
    first = np.append(True, (event[1:] != event[:-1]) | (station[1:] != station[:-1]))[:count]
    name[~first & (rng.random(count) < settings.unnamed_share)] = _NAMES.index("")

    size = (truth["mb"].to_numpy() - baseline("gutenberg-richter", depth_km))[event] - true_amplitude_correction(
        distance
    )
    size += table["amplitude_term"].to_numpy()[station] + settings.amplitude_sigma * rng.normal(size=count)
    threshold = table["threshold"].to_numpy()[station] + table["threshold_sd"].to_numpy()[station] * rng.normal(
        size=count
    )
    direct = first & ~shear & ((kind == 0) | IS_CORE_PHASE[phase])
    measured = direct & (size > threshold) & (rng.random(count) < settings.amplitude_share)
    own_line = measured & (station % 2 == 0)

    # Each onset has its line, then perhaps its amplitude's, then perhaps a second agency's.
    repeated = rng.random(count) < settings.duplicate_share
    row, role = np.nonzero(np.stack([np.ones(count, bool), own_line, repeated], axis=1))
    precision = np.where(role == 2, -1, rng.choice([0, -1, -2], len(row), p=[0.02, 0.38, 0.6]))
    step_us = 10 ** (6 + precision)
    arrival_us = time_us[row] + ((time_s[row] + (role == 2) * rng.normal(0, 0.15, len(row))) * 1e6).astype(np.int64)
    period_s = rng.uniform(0.6, 1.4, count).round(1)[row]
    carries = measured[row] & (role == own_line[row])
    return pd.DataFrame(
        {
            "event": event[row],
            "station": coded(station[row], table["station"].to_numpy()),
            "reported_phase": coded(np.where(role == 1, _NAMES.index("pmax"), name[row]), _NAMES),
            "time": as_times(np.where(role == 1, NO_TIME, (arrival_us + step_us // 2) // step_us * step_us)),
            "precision": np.where(role == 1, 0, precision),
            "amplitude_nm": np.where(carries, (10 ** size[row] * period_s).round(2), np.nan),
            "period_s": np.where(carries, period_s, np.nan),
            "distance_deg": distance[row].round(2),
            "azimuth_deg": distance_azimuth(sources[event], vectors[station])[1][row],
        }
    )
