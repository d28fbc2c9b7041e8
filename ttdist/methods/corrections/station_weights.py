"""How much each station's readings scatter, beside those of an ordinary station."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.methods.corrections.kind import Correction, Found, Target, empty
from ttdist.methods.corrections.matching import matched
from ttdist.methods.corrections.rays import Start
from ttdist.methods.places import station_columns


@dataclass(frozen=True, eq=False)
class StationWeights(Correction):
    table = "station_weights"
    order = 11

    spread: Array = empty()  # by place

    @classmethod
    def from_table(cls, table: pd.DataFrame, target: Target) -> Found:
        table = matched(table, target.places)
        spread = np.ones(len(target.places))
        spread[table["place"]] = table["spread"]
        return Found(cls(spread), f"weights of {len(table):,} stations")

    def to_table(self, target: Target) -> pd.DataFrame:
        return pd.DataFrame(station_columns(target.places, slice(None)) | {"spread": self.spread})

    def prepare(self, start: Start) -> Start:
        if not len(self.spread):
            return start
        stations = start.stations.copy()
        stations["spread"] = self.spread
        return start._replace(stations=stations)
