"""What every reader returns, and the checks and choices that all formats share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ttdist._frames import NO_TIME, concat, microseconds
from ttdist._tables import Column, Table, conform
from ttdist._types import Array
from ttdist.earth.geodesy import wrap_longitude
from ttdist.errors import InputError
from ttdist.schema import STORE

MAX_READINGS_PER_EVENT = 200_000
CUT_SHORT = "the file is cut short"
_MAGNITUDE_TYPES = {
    "mb": ("mb", "MB", "Mb"),
    "ms": ("MS", "Ms", "ms", "Ms_20"),
    "mw": ("Mw", "MW", "mw", "Mww", "mww", "Mwc", "mwc", "Mwb", "mwb", "Mwr", "mwr"),
}
SITE_COLUMNS = ("station", "network", "latitude", "longitude", "elevation_m")
_READINGS = Table(
    "Readings with their stations spelled out",
    (
        *(column for column in STORE["arrivals"].columns if column.name != "site"),
        *(Column(name, "code" if name in SITE_COLUMNS[:2] else "float64", "", "") for name in SITE_COLUMNS),
        Column("line", "int64", "", ""),
    ),
)

Data: TypeAlias = Mapping[str, Any] | pd.DataFrame
Faults = Mapping[str, Array]


@dataclass(frozen=True)
class Context:
    """Where a piece of text comes from. `head` is the start of its file."""

    file: str
    first_line: int = 1
    last: bool = True
    head: bytes = b""


@dataclass(frozen=True)
class Bulletin:
    """Checked tables in the store's schema; arrivals are sorted by event and still name their stations."""

    events: pd.DataFrame
    origins: pd.DataFrame
    magnitudes: pd.DataFrame
    arrivals: pd.DataFrame
    rejects: pd.DataFrame

    @classmethod
    def join(cls, parts: Sequence["Bulletin"]) -> "Bulletin":
        firsts = np.cumsum([0, *(len(part.events) for part in parts)], dtype=np.int32)
        tables = {}
        for name in cls.__annotations__:
            frames = [getattr(part, name) for part in parts]
            if "event" in frames[0] and len(parts) > 1:
                frames = [frame.assign(event=frame["event"] + at) for frame, at in zip(frames, firsts, strict=False)]
            tables[name] = concat(frames)
        return cls(**tables)

    def only(self, kept: Array) -> "Bulletin":
        """The events that are marked, with all that belongs to them."""
        renumber = np.cumsum(kept, dtype=np.int32) - 1
        owned = [table[kept[table["event"]]] for table in (self.origins, self.magnitudes, self.arrivals)]
        tables = [self.events[kept], *(table.assign(event=renumber[table["event"]]) for table in owned), self.rejects]
        return Bulletin(*(table.reset_index(drop=True) for table in tables))

    def parts(self, rows: int) -> Iterator["Bulletin"]:
        """Runs of whole events with about that many readings; the first has the rejects."""
        firsts = np.unique([0, *self.arrivals["event"].to_numpy()[rows::rows]]).tolist()
        for first, stop in zip(firsts, [*firsts[1:], len(self.events)], strict=True):
            owned = [
                table[table["event"].between(first, stop - 1)].assign(
                    event=lambda owned_rows, at=first: owned_rows["event"] - at
                )
                for table in (self.origins, self.magnitudes, self.arrivals)
            ]
            tables = [self.events[first:stop], *owned, self.rejects[: 0 if first else None]]
            yield Bulletin(*(table.reset_index(drop=True) for table in tables))


def position_faults(latitude: Array, longitude: Array) -> dict[str, Array]:
    return {
        "the latitude is not a number from -90 to 90": np.abs(latitude) > 90,
        "the longitude is not a number from -180 to 360": (longitude < -180) | (longitude > 360),
    }


@dataclass
class Draft:
    """A reader's output on its way to a Bulletin.

    Every table given to it has a `line` column, and all but the events an `event` row.
    A reader marks an unreadable number with infinity.
    """

    context: Context
    events: pd.DataFrame
    _origins: pd.DataFrame = field(default_factory=pd.DataFrame)
    _magnitudes: pd.DataFrame = field(default_factory=pd.DataFrame)
    _arrivals: pd.DataFrame = field(default_factory=pd.DataFrame)
    _rejects: list[pd.DataFrame] = field(default_factory=list)
    _dropped: dict[int, str] = field(default_factory=dict)

    def reject(self, lines: Sequence[int] | Array, reason: str) -> None:
        if len(lines):
            rows = {"file": self.context.file, "line": lines, "reason": reason}
            self._rejects.append(conform(STORE["rejects"], rows))

    def drop_event(self, event: int | np.integer, reason: str) -> None:
        self._dropped.setdefault(int(event), reason)

    def _sound(self, frame: pd.DataFrame, faults: Faults) -> pd.DataFrame:
        bad = np.zeros(len(frame), bool)
        for reason, marks in faults.items():
            self.reject(frame["line"].to_numpy()[np.asarray(marks) & ~bad], reason)
            bad |= np.asarray(marks)
        return frame[~bad].reset_index(drop=True) if bad.any() else frame

    def set_origins(self, data: Data) -> None:
        """`rank` says how strongly the file prefers an origin; of equals, the last is taken."""
        given = pd.DataFrame(data).reset_index(drop=True)
        frame = conform(STORE["origins"], given, fill=True).assign(line=given.get("line", 0), rank=given.get("rank", 0))
        faults = {
            "the origin's date or time is unreadable": microseconds(frame["time"]) == NO_TIME,
            **position_faults(frame["latitude"].to_numpy(), frame["longitude"].to_numpy()),
            "the depth is not a number from -10 to 1000 km": (frame["depth_km"] < -10) | (frame["depth_km"] > 1000),
        }
        frame = self._sound(frame, faults)
        self._origins = frame.assign(longitude=wrap_longitude(frame["longitude"]))

    def starts(self) -> pd.DataFrame:
        """The origin each event starts from, indexed by event: a hypocentre with a position before any other."""
        origins = self._origins
        placed = origins["latitude"].notna() & origins["longitude"].notna()
        order = np.lexsort([origins["rank"], ~origins["centroid"], placed])
        return origins.iloc[order].drop_duplicates("event", keep="last").set_index("event").sort_index()

    def name_events_by_time(self) -> None:
        """Give events without an id one from their origin time, as yyyymmdd.hhmm.ss.ss."""
        nameless = self.events["event_id"] == ""
        if nameless.any():
            times = self.starts()["time"].dt.strftime("%Y%m%d.%H%M.%S.%f").str[:-4]
            self.events["event_id"] = (
                self.events["event_id"].astype(object).mask(nameless, times.reindex(self.events.index).fillna(""))
            )

    def set_magnitudes(self, data: Data) -> None:
        given = pd.DataFrame(data).reset_index(drop=True)
        frame = conform(STORE["magnitudes"], given, fill=True).assign(line=given.get("line", 0))
        self._magnitudes = self._sound(frame, {"the magnitude is unreadable": np.abs(frame["magnitude"]) > 12})

    def set_arrivals(self, data: Data, faults: Faults | None = None) -> None:
        given = pd.DataFrame(data, copy=False).reset_index(drop=True)
        frame = conform(_READINGS, given, fill=True)
        position = position_faults(frame["latitude"].to_numpy(), frame["longitude"].to_numpy())
        checks = {
            **(faults or {}),
            "the station code is missing": frame["station"] == "",
            "the distance is not a number from 0 to 360": ~frame["reported_distance_deg"].fillna(0).between(0, 360),
            "the amplitude is not a number": np.isinf(frame["amplitude_nm"]),
            "the period is not a number": np.isinf(frame["period_s"]),
            **{f"at the station, {reason}": marks for reason, marks in position.items()},
            "the station's elevation is not a number": np.isinf(frame["elevation_m"]),
        }
        frame = self._sound(frame, checks)
        frame["reported_residual_s"] = frame["reported_residual_s"].where(np.isfinite)
        self._arrivals = frame

    def finish(self) -> Bulletin:
        events, starts = self.events, self.starts()
        arrivals = conform(_READINGS, self._arrivals)
        if not arrivals["event"].is_monotonic_increasing:
            arrivals = arrivals.sort_values("event", kind="stable")
        counts = np.bincount(arrivals["event"], minlength=len(events))
        if counts.max(initial=0) > MAX_READINGS_PER_EVENT:
            line = events["line"].iloc[counts.argmax()]
            raise InputError(f"{self.context.file}, line {line}: an event has over {MAX_READINGS_PER_EVENT:,} readings")
        for event in np.setdiff1d(np.arange(len(events)), starts.index):
            self.drop_event(event, "it has no readable origin")
        for event in np.flatnonzero(events["event_id"] == "") if len(events) else ():
            self.drop_event(event, "it has no id")
        for event, reason in self._dropped.items():
            name, line = events["event_id"].iloc[event], events["line"].iloc[event]
            self.reject([line], f"event {name} and its {counts[event]} readings are not stored: {reason}")
        keep = ~np.isin(np.arange(len(events)), list(self._dropped))
        renumber = np.cumsum(keep, dtype=np.int32) - 1

        def kept(frame: pd.DataFrame) -> pd.DataFrame:
            if keep.all():
                return frame
            return frame[keep[frame["event"]]].assign(event=lambda rows: renumber[rows["event"]])

        magnitudes = conform(STORE["magnitudes"], self._magnitudes)
        table = events[keep].join(starts.drop(columns="line")).assign(file=self.context.file)
        table = table.join(_event_magnitudes(magnitudes, starts))
        rejects = concat(self._rejects) if self._rejects else conform(STORE["rejects"], {})
        return Bulletin(
            conform(STORE["events"], table, fill=True),
            conform(STORE["origins"], kept(self._origins)),
            conform(STORE["magnitudes"], kept(magnitudes)),
            kept(arrivals).reset_index(drop=True),
            rejects.sort_values("line", kind="stable", ignore_index=True),
        )


def _event_magnitudes(magnitudes: pd.DataFrame, starts: pd.DataFrame) -> pd.DataFrame:
    """Each event's mb, Ms and Mw: that of its origin's author, else the median of those reported."""
    known = magnitudes[magnitudes["magnitude"].notna()]
    by_author = known["author"].to_numpy(object) == starts["author"].reindex(known["event"]).to_numpy(object)
    columns = {}
    for name, types in _MAGNITUDE_TYPES.items():
        typed = known["magnitude_type"].isin(types)
        of_author, of_all = (known[rows].groupby("event")["magnitude"] for rows in (typed & by_author, typed))
        columns[name] = of_author.first().combine_first(of_all.median())
    return pd.DataFrame(columns)
