"""Which events the viewer's filters, box and section take."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from urllib.parse import urlencode

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.earth.constants import RADIUS_KM
from ttdist.earth.geodesy import unit_vectors
from ttdist.methods.locator.codes import Status
from ttdist.tables.frames import microseconds

Span = tuple[float, float]


@dataclass(frozen=True)
class Choice:
    """A limit that is None lets every event pass, even one without that value. Longitudes run eastward."""

    statuses: tuple[str, ...] = Status.texts()
    time_ms: Span | None = None
    depth_km: Span | None = None
    magnitude: Span | None = None
    major_km: Span | None = None
    latitude: Span | None = None
    longitude: Span | None = None

    def keeps(self, events: pd.DataFrame) -> Array:
        kept = events["status"].isin(self.statuses).to_numpy(copy=True)
        for name, span in asdict(self).items():
            if name != "statuses" and span is not None:
                values = microseconds(events["time"]) / 1e3 if name == "time_ms" else events[name].to_numpy()
                values = (values - span[0]) % 360 + span[0] if name == "longitude" else values
                kept &= (values >= span[0]) & (values <= span[1])
        return kept

    def query(self) -> str:
        return urlencode({name: ",".join(map(str, ends)) for name, ends in asdict(self).items() if ends is not None})

    @classmethod
    def of_query(cls, query: Mapping[str, str]) -> "Choice":
        """The inverse of `query`. Raises ValueError or TypeError for anything else."""
        spans = {name: text.split(",") for name, text in query.items() if name != "statuses"}
        limits = {name: (float(low), float(high)) for name, (low, high) in spans.items()}
        return cls(tuple(query["statuses"].split(",")) if "statuses" in query else Status.texts(), **limits)


def along_line_km(vectors: Array, ends: list[Span], width_km: float) -> tuple[Array, float]:
    """Each point's distance along the great circle between two (longitude, latitude), and the line's length.

    It is NaN beyond the ends, and more than half the width to either side.
    """
    start, end = (unit_vectors(latitude, longitude) for longitude, latitude in ends)
    pole = np.cross(start, end)
    length_km = RADIUS_KM * float(np.arctan2(np.linalg.norm(pole), start @ end))
    pole = pole / max(float(np.linalg.norm(pole)), 1e-12)
    along_km = RADIUS_KM * np.arctan2(vectors @ np.cross(pole, start), vectors @ start)
    inside = (np.abs(vectors @ pole) <= np.sin(width_km / 2 / RADIUS_KM)) & (along_km >= 0) & (along_km <= length_km)
    return np.where(inside & (length_km > 0), along_km, np.nan), length_km
