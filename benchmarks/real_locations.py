"""The locator on real events: against known hypocentres, and half of each bulletin against the other half.

python benchmarks/real_locations.py [SHARED]
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import ttdist
from ttdist.api.locate import _bulletin
from ttdist.earth.constants import KM_PER_DEG
from ttdist.earth.geodesy import displace, distance_azimuth, geographic, unit_vectors
from ttdist.formats.tables.column_names import PICKS
from ttdist.methods.places import vectors_of
from ttdist.stages.pipeline import load_pipeline

START_OFF_KM, START_DEPTH_KM = 25, 33.0
# tunisia.mnf is left out, as it repeats the events of tunisia.isf.
BULLETINS = {
    "Wells": ["wells_2008.zip"],
    "ISC 2010": ["isc_2010_*.isf"],
    "Alaska, large": ["alaska_2018"],
    "Alaska, small": ["alaska_2018_smaller.zip"],
    "Tunisia": ["tunisia.isf"],
    "Intraplate": ["isc_arrivals_intraplate.csv.xz"],
    "Reno": ["css_reno"],
    "Single events": ["caucasus_1967.isf", "peru_2010.isf2", "isc_arrivals_2016.csv", "neic_2010.quakeml.xml"],
}
FIGURES = {
    "count": "events",
    "offset_median_km": "median",
    "offset_p95_km": "p95",
    "offset_max_km": "worst",
    "epicentre_inside_share": "inside",
    "depth_median_km": "depth",
    "depth_max_km": "worst depth",
    "depth_inside_share": "depth inside",
}


class Readings:
    """A bulletin as a table of picks, with each one's distance and azimuth from the reported epicentre."""

    def __init__(self, shared: Path, names: list[str]) -> None:
        self.stations = shared / "bulletins/isc_stations.txt"
        bulletin = _bulletin([shared / "bulletins" / name for name in names])
        self.origins = bulletin.origins
        arrivals = bulletin.arrivals.rename(
            columns={name: f"station_{name}" for name in ("latitude", "longitude", "elevation_m")}
            | {"reported_phase": "phase", "reported_distance_deg": "distance_deg"}
        )
        events = bulletin.events.rename(columns={"time": "origin_time"})
        origin = ["event_id", "origin_time", "latitude", "longitude", "depth_km", "event_type", "mb", "ms", "mw"]
        picks = arrivals[["event", *(name for name in arrivals if name in PICKS.meanings and "magnitude" not in name)]]
        self.picks = picks.join(events[origin], on="event").drop(columns="event").dropna(subset=["time", "latitude"])
        placed = ttdist.residuals(self.picks, self.stations)
        sites = unit_vectors(placed["station_latitude"].to_numpy(float), placed["station_longitude"].to_numpy(float))
        self.distance_deg, self.azimuth_deg = distance_azimuth(vectors_of(self.picks), sites)

    def locate(
        self,
        kept: np.ndarray | slice = slice(None),
        depth_km: float | None = START_DEPTH_KM,
        seed: int = 0,
        settings: dict | None = None,
    ) -> ttdist.Results:
        """From starts moved in random directions. With no `depth_km`, the bulletin's is the start."""
        event, ids = pd.factorize(self.picks["event_id"])
        azimuth_deg = np.random.default_rng(seed).uniform(0, 360, len(ids))[event]
        latitude, longitude = geographic(displace(vectors_of(self.picks), START_OFF_KM / KM_PER_DEG, azimuth_deg))
        moved = self.picks.assign(latitude=latitude, longitude=longitude)
        moved = moved if depth_km is None else moved.assign(depth_km=depth_km)
        return ttdist.locate(moved[kept], self.stations, settings)

    def halves(self) -> dict[str, np.ndarray]:
        station, codes = pd.factorize(self.picks["station"])
        chosen = np.random.default_rng(1).random(len(codes)) < 0.5
        return {"random stations": chosen[station], "sectors": self.azimuth_deg // 45 % 2 == 0}


def wells(shared: Path) -> Iterator[tuple[str, xr.Dataset]]:
    readings, truth = Readings(shared, BULLETINS["Wells"]), shared / "reference/wells_2008_calibrated.csv"
    for label, kept in (("all readings", slice(None)), ("beyond 2.5 degrees", readings.distance_deg > 2.5)):
        for start, depth_km in (("33 km", START_DEPTH_KM), ("the bulletin's depth", None), ("300 km", 300)):
            yield f"Wells, {label}, from {start}", ttdist.compare(readings.locate(kept, depth_km), truth)


def caucasus(shared: Path) -> xr.Dataset:
    readings = Readings(shared, ["caucasus_1967.isf"])
    truth = readings.origins.query("author == 'IASPEI'")[["time", "latitude", "longitude", "depth_km"]]
    return ttdist.compare(readings.locate(), truth.assign(epicentre_error_km=5))


def between_halves(readings: Readings, half: np.ndarray, settings: dict | None) -> xr.Dataset:
    """Each half has its own start, so that staying there is no agreement. Depths are tested if both have errors."""
    one, other = (readings.locate(kept, seed=seed, settings=settings) for seed, kept in enumerate((half, ~half)))
    # The ids are one bulletin's, so halves that land a world apart must still be scored.
    offsets = ttdist.compare(one, other, max_time_s=3600, max_distance_km=np.inf)
    offsets = offsets.isel(event_id=(offsets["matched_by"] == "id").values)
    errors_km = other.dataset("events")["depth_error_km"].sel(event_id=offsets["reference_id"].values)
    return offsets.assign(depth_inside=offsets["depth_inside"].where(errors_km.notnull().values))


def split_figures(offsets: xr.Dataset) -> dict[str, float]:
    summary = ttdist.summarise_offsets(offsets).to_dataframe()
    every, sound, free = (summary.loc[group] for group in ("all", "not poor", "free depths"))
    return {
        **{label: sound[name] for name, label in FIGURES.items() if "worst" not in label},
        "free": free["count"],
        "free inside": free["depth_inside_share"],
        "poor": every["count"] - sound["count"],
        "inside with poor": every["epicentre_inside_share"],
    }


def show(title: str, rows: dict[str, dict[str, float]]) -> None:
    table = pd.DataFrame(rows).T
    forms = {
        name: ("{:.0%}" if "inside" in name else "{:.0f}" if name in ("events", "free", "poor") else "{:.1f}").format
        for name in table
    }
    print(f"\n{title}\n{table.to_string(formatters=forms, na_rep='-')}", flush=True)


def main(shared: Path) -> None:
    with warnings.catch_warnings():
        # The station list has a malformed row, and matches by time and place are not used between halves.
        warnings.filterwarnings("ignore", ".*(lines could not be read|might match another)")
        known = {**dict(wells(shared)), "Caucasus 1967": caucasus(shared)}
        rows = {
            case: {label: offsets.attrs[name] for name, label in FIGURES.items()}
            | {"poor": int((offsets["status"] == "poor").sum())}
            for case, offsets in known.items()
        }
        show("Against known hypocentres (km), poor solutions included", rows)
        bulletins = {name: Readings(shared, files) for name, files in BULLETINS.items()}
        ehb = {"locate": load_pipeline("ehb", None).locate.model_dump(exclude_defaults=True)}
        for method, settings in (("relocate", None), ("ehb's locator", ehb)):
            for split in ("random stations", "sectors"):
                found = {name: between_halves(each, each.halves()[split], settings) for name, each in bulletins.items()}
                found = {name: offsets for name, offsets in found.items() if offsets.sizes["event_id"]}
                others = [offsets for name, offsets in found.items() if name != "Alaska, small"]
                pooled = {"Pooled": list(found.values()), "Pooled but for Alaska, small": others}
                found |= {name: xr.concat(parts, "event_id") for name, parts in pooled.items()}
                rows = {name: split_figures(offsets) for name, offsets in found.items()}
                show(f"Halves by {split} (km), {method}, where neither is poor", rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[2] / "shared")
