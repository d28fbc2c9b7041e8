"""Locating one made-up event on arrays."""

import numpy as np
import pandas as pd

from ttdist.api.models import time_arrays
from ttdist.earth.geodesy import displace, distance_azimuth, geographic, unit_vectors
from ttdist.earth.model_files import load_model
from ttdist.methods.locator import inputs, records
from ttdist.methods.locator.locate import locate
from ttdist.methods.locator.names import hints_of
from ttdist.methods.locator.onsets import Picks
from ttdist.methods.locator.rules import rules_for
from ttdist.methods.locator.settings import Locate
from ttdist.methods.predict import make_predictor
from ttdist.methods.settings import Earth
from ttdist.stages.pipeline import load_pipeline

EHB = load_pipeline("ehb", {"locate.min_teleseismic": 0, "locate.max_gap_deg": 360}).locate


def solve(source, readings, settings=Locate(), start=None, ground_km=0.0, elevation_m=0.0, seed=0, details=()):  # noqa: B008
    """Locate one event in a sphere with flat ground. `readings` are (distance, azimuth, name, seconds)."""
    distance, azimuth, names, times = zip(*readings, strict=True)
    distinct, place = np.unique(np.array([distance, azimuth], float).T, axis=0, return_inverse=True)
    latitude, longitude = geographic(displace(unit_vectors(*source[:2]), *distinct.T))
    stations = pd.DataFrame({"latitude": latitude, "longitude": longitude, "elevation_m": elevation_m, "station": ""})
    starts, start = np.zeros(1, records.START), start or source
    inputs.set_xyz(starts, unit_vectors(*start[:2])[None])
    starts["depth_km"], starts["wanted"], starts["seed"] = start[2], True, seed
    count = len(times)
    picks = Picks(
        np.array([0, count]), place.astype(np.int32), np.array(times, float), hints_of(names),
        np.full(count, -1, np.int8), np.zeros(count, np.int8), np.zeros((0, 3), np.float32),
        np.array(details, np.float32).reshape(-1, 4),
    )  # fmt: skip
    predictor = make_predictor(load_model("ak135"), Earth(ellipticity=False), np.full((2, 2), ground_km, np.float32))
    solutions, fits = locate(predictor, rules_for(settings), inputs.station_records(stations), starts, picks)
    return solutions[0], fits, distance_azimuth(inputs.xyz(solutions), unit_vectors(*source[:2]))[0][0] * 111.19


def exact(depth_km, phases=("P",), stations=24, noise_s=0.0):
    rng = np.random.default_rng(0)
    sites = zip(rng.uniform(32, 88, stations), np.linspace(0, 360, stations, endpoint=False), strict=True)
    return [
        (x, az, name, time_arrays(name, x, depth_km, "ak135")[0] + noise_s * rng.normal())
        for x, az in sites
        for name in phases
    ]
