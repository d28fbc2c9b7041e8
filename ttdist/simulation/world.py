"""The part of a simulation that all events share: the network, the seismic zones and the planted anomalies."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.earth.constants import DATA, RADIUS_KM
from ttdist.earth.geodesy import displace, geographic, unit_vectors
from ttdist.earth.subduction import near_subduction
from ttdist.earth.topography import topography_km
from ttdist.methods.teleseismic import (
    LAST_TELESEISMIC_DEG,
    TELESEISMIC_DEG,
)
from ttdist.methods.time_terms.station_terms import coefficients_of
from ttdist.simulation.deep_events import distance_to_slabs_km
from ttdist.simulation.settings import Simulation

YEAR_US = 365.25 * 86400e6
_WAVES = 24
_SLAB_REACH_KM = 400.0
# Minus the correction to log10(A/T): a made-up curve with the real one's shadow and PKP focus.
_AMPLITUDE_SHAPE = (
    [0, 20, 26, 32, 60, 85, 95, 105, 112, 125, 138, 142, 145, 149, 156, 165, 180],
    [1.5, 0.65, 0.25, 0.12, 0.0, -0.1, -0.45, -1.1, -1.0, -0.5, -0.55, -0.25, 0.3, 0.15, -0.35, -0.5, -0.5],
)


def true_amplitude_correction(distance_deg: Array) -> Array:
    """With zero mean over 30-90 degrees."""
    return np.interp(np.arange(TELESEISMIC_DEG, LAST_TELESEISMIC_DEG + 0.1, 0.5), *_AMPLITUDE_SHAPE).mean() - np.interp(
        distance_deg, *_AMPLITUDE_SHAPE
    )


@dataclass(frozen=True)
class World:
    settings: Simulation
    seed: int
    stations: pd.DataFrame
    zones: Array  # unit vectors
    zone_odds: Array
    deep_odds: Array  # of each zone, for an event in a slab
    path_waves: Array  # [wave, (source wave vector, station wave vector, phase)]

    def curve_anomaly_s(self, surface_deg: Array) -> Array:
        """Two periods over 30-90 degrees, fading out on either side."""
        fade = np.clip(np.minimum(surface_deg - 20, 100 - surface_deg) / 10, 0, 1)
        return self.settings.curve_anomaly_s * fade * np.sin(2 * np.pi * (surface_deg - 30) / 30)

    def path_anomaly_s(self, sources: Array, stations: Array, event: Array, station: Array) -> Array:
        """A smooth field over pairs of places, with wavelengths of some thousands of km."""
        waves = self.path_waves
        at_source, at_station = sources @ waves[:, :3].T + waves[:, 6], stations @ waves[:, 3:6].T
        field = np.cos(at_source) @ np.cos(at_station).T - np.sin(at_source) @ np.sin(at_station).T
        return self.settings.path_anomaly_s * np.sqrt(2 / len(waves)) * field[event, station]


def make_world(settings: Simulation, seed: int) -> World:
    rng = np.random.default_rng([seed, 0])
    stations = _network(settings, rng)
    height_km = topography_km()
    latitude, longitude = np.meshgrid(
        np.arange(-90 + 1 / 6, 90, 1 / 3), np.arange(-180 + 1 / 6, 180, 1 / 3), indexing="ij"
    )
    subducting, area = near_subduction(latitude, longitude), np.cos(np.radians(latitude))
    trenches = subducting & (height_km < -5.8)
    ridges_and_ranges = ~subducting & (((height_km < -2.2) & (height_km > -3.0)) | (height_km > 1.5)) & (latitude > -62)
    picked = [
        rng.choice(area.size, size, p=(area * kind).ravel() / (area * kind).sum())
        for kind, size in ((trenches, 120), (ridges_and_ranges, 160))
    ]
    odds = [share * rng.dirichlet(np.full(len(zones), 1.5)) for share, zones in zip((0.65, 0.35), picked, strict=True)]
    cells = np.concatenate(picked)
    waves = np.hstack(
        [
            rng.normal(0, RADIUS_KM / 1000, (_WAVES, 3)),
            rng.normal(0, RADIUS_KM / 1500, (_WAVES, 3)),
            rng.uniform(0, 7, (_WAVES, 1)),
        ]
    )
    zones = unit_vectors(latitude.ravel()[cells], longitude.ravel()[cells])
    zone_odds, is_trench = np.concatenate(odds), np.arange(len(cells)) < len(picked[0])
    if settings.zones < len(cells):
        zone_odds = zone_odds * (np.arange(len(cells)) < settings.zones)
        zone_odds /= zone_odds.sum()
    deep_odds = zone_odds * is_trench
    if (beside_slabs := deep_odds * (distance_to_slabs_km(zones) < _SLAB_REACH_KM)).any():
        deep_odds = beside_slabs
    return World(settings, seed, stations, zones, zone_odds, deep_odds / deep_odds.sum(), waves)


def _network(settings: Simulation, rng: np.random.Generator) -> pd.DataFrame:
    published = pd.read_csv(DATA / "da83_station_corrections.csv", keep_default_na=False, na_values=[""])
    real = published.iloc[np.sort(rng.permutation(len(published))[: settings.stations])]
    extra = settings.stations - len(real)
    # Made-up stations crowd around a few real ones, as dense networks do.
    made_up = published.iloc[rng.choice(len(published), extra, p=rng.dirichlet(np.full(len(published), 0.4)))].copy()
    moved = displace(
        unit_vectors(made_up["latitude"], made_up["longitude"]), rng.exponential(2.0, extra), rng.uniform(0, 360, extra)
    )
    made_up["latitude"], made_up["longitude"] = np.round(geographic(moved), 4)
    made_up["station"] = [f"Z{np.base_repr(number, 36):0>4}" for number in range(extra)]
    made_up["a0_s"] += rng.normal(0, 0.2, extra)
    table = pd.concat([real, made_up], ignore_index=True)
    count = len(table)
    table[["a0_s", "a1_s", "a2_s"]] = (table[["a0_s", "a1_s", "a2_s"]] * settings.station_terms).fillna(0)
    table["a0_s"] -= table["a0_s"].mean()
    table["activity"] = np.sqrt(table["count"] / table["count"].mean())
    amplitude_term = rng.normal(0, settings.amplitude_term_sigma, count)
    table["amplitude_term"] = amplitude_term - amplitude_term.mean()
    # Like the thresholds of Lilwall (1986, Table 1).
    table["threshold"], table["threshold_sd"] = (
        rng.normal(1.45, 0.45, count).clip(0, 2.4).round(2),
        rng.uniform(0.12, 0.33, count).round(2),
    )
    faulty = np.isin(
        np.arange(count), np.argsort(-table["activity"].to_numpy(), kind="stable")[: settings.clock_faults]
    )
    start = np.datetime64(str(settings.first_year), "us") + (
        rng.uniform(0.1, 0.8, count) * settings.years * YEAR_US
    ).astype("m8[us]")
    table["fault_start"] = pd.Series(start).where(faulty)
    table["fault_end"] = table["fault_start"] + np.timedelta64(int(0.1 * settings.years * YEAR_US), "us")
    table["fault_s"] = np.where(faulty, rng.choice([-60.0, -2.0, 1.5, 3.0], count), 0.0)
    table[["c0", "c1", "s1", "c2", "s2"]] = coefficients_of(table)
    return table.drop(columns=["count", "windows", "rms0_s", "rms1_s"])
