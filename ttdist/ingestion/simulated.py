"""Simulated bulletins, partition by partition, as a store or as ISF files."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ttdist.core.files import Location
from ttdist.earth.model import Model
from ttdist.earth.topography import topography_km
from ttdist.execution.engine import Engine
from ttdist.formats.read.bulletin import Bulletin, Context, Draft
from ttdist.formats.write import isf as isf_out
from ttdist.ingestion.adding import add_to_store
from ttdist.methods.amplitudes.curves import CURVE_DEG
from ttdist.methods.predict import make_predictor
from ttdist.methods.settings import Earth
from ttdist.simulation.blocks import AUTHOR, BLOCK_EVENTS, Block, simulate_block
from ttdist.simulation.settings import Simulation
from ttdist.simulation.world import World, make_world, true_amplitude_correction
from ttdist.store import scratch
from ttdist.store.transaction import Transaction
from ttdist.tables.declaration import conform
from ttdist.tables.frames import batches, to_arrays
from ttdist.tables.schema import STORE

_PARTITION_ROWS = (50_000, 1_000_000)
TITLE = "SIMULATED Bulletin"

_world = functools.lru_cache(maxsize=1)(make_world)


@dataclass(frozen=True)
class Plan:
    settings: Simulation
    model: Model
    events: int
    seed: int

    @property
    def world(self) -> World:
        return _world(self.settings, self.seed)

    def partitions(self) -> list[list[int]]:
        blocks = list(range(-(-self.events // BLOCK_EVENTS)))
        rows = np.clip(self.events * self.settings.readings / 8, *_PARTITION_ROWS)
        return batches(blocks, [round(BLOCK_EVENTS * self.settings.readings)] * len(blocks), rows)

    def blocks(self, numbers: list[int]) -> Iterator[Block]:
        predictor = make_predictor(self.model, Earth(), topography_km())
        return (simulate_block(self.world, predictor, number, self.events) for number in numbers)


def _block_as_bulletin(block: Block) -> Bulletin:
    events = block.events.assign(event=block.events.index, agency=TITLE.split()[0], line=0)
    readings = block.arrivals.drop(columns="azimuth_deg").rename(columns={"distance_deg": "reported_distance_deg"})
    draft = Draft(Context(AUTHOR), events[["event_id", "agency", "region", "line"]])
    draft.set_origins(events.drop(columns=["event_id", "agency", "region", "mb"]))
    draft.set_magnitudes(block.magnitudes.assign(line=0))
    draft.set_arrivals(readings.assign(line=0))
    return draft.finish()


def _as_bulletin(plan: Plan, numbers: list[int], truth_file: Location) -> Bulletin:
    parts, truths = [], []
    for block in plan.blocks(numbers):
        parts.append(_block_as_bulletin(block))
        truths.append(block.truth)
    scratch.save(truth_file, to_arrays(pd.concat(truths)))
    return Bulletin.join(parts)


def into_store(engine: Engine, change: Transaction, plan: Plan) -> pd.DataFrame:
    """Returns the true events."""
    calls = [(_as_bulletin, plan, numbers, change.work / f"truth-{numbers[0]}") for numbers in plan.partitions()]
    stations = conform(STORE["stations"], plan.world.stations.assign(listed=True), fill=True)
    add_to_store(engine, change, calls, stations, conform(STORE["rejects"], {}), simulated=True)
    return pd.concat([pd.DataFrame(scratch.load(call[-1])) for call in calls], ignore_index=True)


def _write_isf(plan: Plan, numbers: list[int], where: Location) -> pd.DataFrame:
    text = [isf_out.opening(TITLE)]
    truths = []
    lines = 0
    for number, block in zip(numbers, plan.blocks(numbers), strict=True):
        text.append(isf_out.events_as_isf(block.events, block.magnitudes, block.arrivals, number * BLOCK_EVENTS, lines))
        truths.append(block.truth)
        lines += len(block.arrivals)
    where.write(b"".join([*text, isf_out.END]))
    return pd.concat(truths)


def into_isf(engine: Engine, folder: Location, plan: Plan) -> pd.DataFrame:
    """Returns the true events."""
    calls = [(plan, numbers, folder / f"simulated-{at:05d}.isf") for at, numbers in enumerate(plan.partitions())]
    return pd.concat(engine.map("simulate", _write_isf, calls), ignore_index=True)


def truth_tables(plan: Plan, events: pd.DataFrame) -> dict[str, pd.DataFrame]:
    world = plan.world
    degrees = np.arange(20.0, 101)
    months = {"first_month": f"{plan.settings.first_year}-01", "last_month": f"{plan.settings.first_year + 99}-12"}
    return {
        "events": events,
        "stations": world.stations.drop(columns=["activity", "c0", "c1", "s1", "c2", "s2"]),
        "curve": pd.DataFrame({"distance_deg": degrees, "anomaly_s": world.curve_anomaly_s(degrees)}),
        "amplitude_curve": pd.DataFrame(
            {"distance_deg": CURVE_DEG, "correction": true_amplitude_correction(CURVE_DEG)}
        ),
        "thresholds": world.stations.assign(**months)[["station", *months, "threshold", "threshold_sd"]],
    }
