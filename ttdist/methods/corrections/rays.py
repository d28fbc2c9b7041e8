"""What a correction sees of a partition's readings."""

import functools
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from ttdist.core.types import Array, Columns
from ttdist.earth.geodesy import bearing, frame_at
from ttdist.jit.decorators import kernel
from ttdist.methods.locator.inputs import xyz
from ttdist.methods.locator.onsets import Picks

# Station and region terms are learned from rays that turn in the lower mantle or below, and apply from here on.
MIN_TERM_DEG = 25.0


class Files(Hashable, Protocol):
    """Arrays too large to travel with every task, by name."""

    def share(self, arrays: Columns) -> str: ...

    def load(self, name: str) -> Columns: ...


class Start(NamedTuple):
    """A partition before it is located: its tables, and their records for the kernels."""

    events: pd.DataFrame
    arrivals: pd.DataFrame
    stations: Array
    picks: Picks
    origins: Array


@dataclass(frozen=True)
class Rays:
    """A partition's readings, each from its event's origin to its station."""

    start: Start
    origins: Array  # where the corrections are wanted
    places: pd.DataFrame
    files: Files
    partition: int | None  # its position in the store, if it has one
    # These two have rows only for corrections that go by phase.
    fits: Array = field(default_factory=lambda: np.zeros(0))  # of the latest solutions
    uncorrected: Array = field(default_factory=lambda: np.zeros(0))  # the solutions without the correction asked

    @property
    def picks(self) -> Picks:
        return self.start.picks

    @functools.cached_property
    def event(self) -> Array:
        return self.start.arrivals["event"].to_numpy()

    @functools.cached_property
    def sources(self) -> Array:
        """The unit vector of each event's epicentre."""
        return xyz(self.origins)

    @functools.cached_property
    def place(self) -> Array:
        """Each reading's place, or -1 if it has none or its event is not being located."""
        return np.where(self.origins["wanted"][self.event], self.picks.place, np.int32(-1))

    @functools.cached_property
    def geometry(self) -> Array:
        return from_stations(self.start.stations, self.sources, self.event, self.place)

    @property
    def distance_deg(self) -> Array:
        """NaN where `place` is -1."""
        return self.geometry[0]

    def own_shares(self, share_files: Array) -> Array | None:
        """What these events put into a correction, which must not correct them; there is a file for each partition."""
        if self.partition is None or not len(share_files):
            return None
        return self.files.load(str(share_files[self.partition]))["shares"]


@kernel
def from_stations(stations: Array, sources: Array, event: Array, place: Array) -> Array:
    """Distance in degrees and the cosine and sine of the azimuth from station to source, as [3, reading]."""
    out = np.full((3, len(place)), np.nan, np.float32)
    for row in range(len(place)):
        if place[row] >= 0:
            station = stations[place[row]]
            source = event[row]
            frame = frame_at(station.x, station.y, station.z)
            found = bearing(frame, sources[source, 0], sources[source, 1], sources[source, 2])
            out[0, row], out[1, row], out[2, row] = found
    return out
