"""A user's depths for some events, which are held as given."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.methods.corrections.kind import Correction, empty
from ttdist.methods.corrections.rays import Start


@dataclass(frozen=True, eq=False)
class HeldDepths(Correction):
    event_ids: Array = empty(dtype="U1")
    depths_km: Array = empty()
    errors_km: Array = empty()

    def of_events(self, event_ids: Array | pd.Series) -> tuple[Array, Array]:
        """Each event's depth and its error in km; NaN where none is given."""
        row = pd.Index(self.event_ids, dtype=object).get_indexer(event_ids)
        return np.append(self.depths_km, np.nan)[row], np.append(self.errors_km, np.nan)[row]

    def prepare(self, start: Start) -> Start:
        depths_km = self.of_events(start.events["event_id"])[0]
        given = ~np.isnan(depths_km)
        origins = start.origins.copy()
        origins["depth_given"] = given
        origins["depth_km"][given] = depths_km[given]
        return start._replace(origins=origins)
