"""The results as all of the viewer's pages share them."""

import functools
import io
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from contourpy import contour_generator

from ttdist.core.types import Array
from ttdist.earth.topography import topography_km
from ttdist.methods.locator.codes import Status
from ttdist.methods.places import vectors_of
from ttdist.report import sheets
from ttdist.report.event_account import explain_event
from ttdist.report.explanation import Explanation
from ttdist.report.lookup import Lookup
from ttdist.report.station_account import explain_station
from ttdist.store.results import ResultsReader


class Shown:
    """The map runs east from `west`, which lies in the widest gap between the events."""

    def __init__(self, results: ResultsReader) -> None:
        self.lookup = Lookup(results)
        # The largest first, for those are drawn where not all can be.
        self.events = self.lookup.table("events").sort_values("magnitude", ascending=False, kind="stable")
        self.stations, self.vectors = self.lookup.table("stations"), vectors_of(self.events)
        ring = np.sort(
            np.append(self.events["longitude"].dropna(), [] if self.events["longitude"].notna().any() else [0.0])
        )
        gaps = np.diff(ring, append=ring[0] + 360)
        self.west = float((ring[gaps.argmax()] + gaps.max() / 2 + 180) % 360 - 180) if gaps.max() > 60 else -30.0
        # matplotlib and the lookup's memory are for one thread.
        self._worker = ThreadPoolExecutor(1, "ttdist-sheets")
        self._explained = functools.lru_cache(maxsize=4)(self._explain)

    def on_map(self, longitude: Any) -> Array:
        return (np.asarray(longitude, float) - self.west) % 360 + self.west

    @functools.cached_property
    def coasts(self) -> Array:
        """[point, (longitude, latitude)], with NaN between the lines."""
        columns = int((self.west + 180) * 3) + np.arange(1081)
        grid = (columns + 0.5) / 3 - 180, (np.arange(540) + 0.5) / 3 - 90, topography_km()[:, columns % 1080]
        lines: Any = contour_generator(*grid, line_type="Separate").lines(0.0)
        return np.concatenate([part for line in lines for part in (line, [[np.nan] * 2])], dtype=np.float32)

    def _explain(self, kind: str, name: str) -> Explanation:
        return explain_station(self.lookup, name) if kind == "station" else explain_event(self.lookup, name)

    def _png(self, kind: str, name: str) -> bytes:
        draw: Callable[[Explanation], Any] = sheets.draw_station if kind == "station" else sheets.draw_event
        image = io.BytesIO()
        draw(self._explained(kind, name)).savefig(image, format="png", dpi=80, pil_kwargs={"compress_level": 1})
        return image.getvalue()

    def explained(self, kind: str, name: str) -> "Future[Explanation]":
        return self._worker.submit(self._explained, kind, name)

    def sheet(self, kind: str, name: str) -> "Future[bytes]":
        return self._worker.submit(self._png, kind, name)

    def kind_of(self, name: str) -> str:
        """Whether a search is for an event or a station."""
        if name in self.lookup.event_ids:
            return "event"
        return "station" if name.upper() in self.stations["station"].to_numpy() or name.isalpha() else "event"

    def warm_up(self) -> None:
        """Load the kernels, the fonts and the partitions' ids before the first click."""
        events = self.lookup.table("events")
        located = events["event_id"][events["status"] != Status.SKIPPED.text]
        if len(located):
            self.sheet("event", located.iloc[-1])

    def close(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)
