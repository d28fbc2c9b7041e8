"""What every reader returns, and the checks and choices that all formats share."""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ttdist.core.errors import InputError, TtdistError
from ttdist.core.types import Array
from ttdist.core.wording import printable
from ttdist.earth.geodesy import wrap_longitude
from ttdist.formats.dates import YEARS, outside_years
from ttdist.formats.read.velocities import NOT_A_DISPLACEMENT, velocity_amplitudes
from ttdist.tables.declaration import Column, Table, as_frame, conform, row_count, typed
from ttdist.tables.frames import NO_TIME, coded, concat, microseconds
from ttdist.tables.schema import STORE

MAX_READINGS_PER_EVENT = 200_000
# The source of an event from a table of picks begins with this. Its other readings may be in other files.
TABLE = "table"
CUT_SHORT = "the file is cut short"
_MAGNITUDE_TYPES = {
    "mb": ("mb", "MB", "Mb"),
    "ms": ("MS", "Ms", "ms", "Ms_20"),
    "mw": ("Mw", "MW", "mw", "Mww", "mww", "Mwc", "mwc", "Mwb", "mwb", "Mwr", "mwr"),
}
SITE_COLUMNS = ("station", "network", "latitude", "longitude", "elevation_m")
_SITES = Table(
    "", tuple(Column(name, "code" if name in SITE_COLUMNS[:2] else "float64", "", "") for name in SITE_COLUMNS)
)
_READINGS = Table(
    "Readings with their stations spelled out",
    (
        *(column for column in STORE["arrivals"].columns if column.name != "site"),
        *_SITES.columns,
        Column("line", "int64", "", ""),
    ),
)

_LINE = Column("line", "int64", "", "")
_ORIGINS = Table("", (*STORE["origins"].columns, _LINE, Column("rank", "float64", "", "")))
_MAGNITUDES = Table("", (*STORE["magnitudes"].columns, _LINE))

TABLES = ("events", "origins", "magnitudes", "arrivals", "rejects")
_EVENTS = Table("", (*STORE["events"].columns, Column("partial", "bool", "", "")))
# The events' other columns come from their origins and magnitudes.
_GIVEN_EVENT_COLUMNS = ("event_id", "line", "agency", "region", "withdrawn", "partial")
# No seismogram shows a metre of ground motion.
MAX_AMPLITUDE_NM = 1e9
EVENT_LOST = "readings are not stored"
FIELD_LOST = "; the rest of the line is stored"
# What each optional number of a reading may be.
_OPTIONAL = {
    "reported_distance_deg": ("distance", 0, 360),
    "reported_residual_s": ("residual", -1e6, 1e6),
    "amplitude_nm": ("amplitude in nm", -MAX_AMPLITUDE_NM, MAX_AMPLITUDE_NM),
    "period_s": ("period", -1e6, 1e6),
    "elevation_m": ("station's elevation in m", -12_000, 9_000),
    "time_uncertainty_s": ("time uncertainty", 0, 1e6),
    "reported_weight": ("weight", 0, 1e6),
    "back_azimuth_deg": ("back azimuth", 0, 360),
    "slowness_s_per_deg": ("slowness in s/degree", 0, 1e4),
    "snr": ("signal-to-noise ratio", -1e12, 1e12),
}

Data: TypeAlias = Mapping[str, Any] | pd.DataFrame
# By reason: the rows that have the fault, or those and every row's value as the file gives it.
Faults = Mapping[str, Array | tuple[Array, Any]]


@dataclass(frozen=True)
class Context:
    """Where a piece of text comes from. `head` is the start of its file, and `format` its name in the registry."""

    file: str
    first_line: int = 1
    last: bool = True
    head: bytes = b""
    format: str = ""
    path: str = ""  # of the file, however the user wrote it


@dataclass(frozen=True)
class Bulletin:
    """Checked tables in the store's schema; arrivals are sorted by event and still name their stations."""

    events: pd.DataFrame
    origins: pd.DataFrame
    magnitudes: pd.DataFrame
    arrivals: pd.DataFrame
    rejects: pd.DataFrame
    remarks: tuple[str, ...] = ()

    @classmethod
    def join(cls, parts: Sequence["Bulletin"]) -> "Bulletin":
        firsts = np.cumsum([0, *(len(part.events) for part in parts)], dtype=np.int32)
        tables = {}
        for name in TABLES:
            frames = [getattr(part, name) for part in parts]
            if "event" in frames[0] and len(parts) > 1:
                frames = [frame.assign(event=frame["event"] + at) for frame, at in zip(frames, firsts, strict=False)]
            tables[name] = concat(frames)
        return cls(**tables, remarks=tuple(dict.fromkeys(remark for part in parts for remark in part.remarks)))

    def take(self, rows: Array) -> "Bulletin":
        """Some events, each at most once and in this order, with all that belongs to them."""
        renumber = np.full(len(self.events), -1, np.int32)
        renumber[rows] = np.arange(len(rows))
        owned = [
            table.assign(event=renumber[table["event"]]) for table in (self.origins, self.magnitudes, self.arrivals)
        ]
        owned = [table[table["event"] >= 0].sort_values("event", kind="stable") for table in owned]
        return self._with([self.events.iloc[rows], *owned, self.rejects], self.remarks)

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
            yield self._with(tables, self.remarks[: 0 if first else None])

    @classmethod
    def _with(cls, tables: Sequence[pd.DataFrame], remarks: tuple[str, ...]) -> "Bulletin":
        return cls(
            **{name: table.reset_index(drop=True) for name, table in zip(TABLES, tables, strict=True)}, remarks=remarks
        )


def position_faults(latitude: Array, longitude: Array) -> dict[str, Array]:
    return {
        "the latitude is not a number from -90 to 90": np.abs(latitude) > 90,
        "the longitude is not a number from -360 to 360": np.abs(longitude) > 360,
    }


def gravest_reject(rejects: pd.DataFrame) -> str:
    """The first reject that cost an event, or else the first, with its file and line."""
    lost = np.asarray(rejects["reason"].str.contains(EVENT_LOST), bool)
    return "{}, line {}: {}".format(*rejects.iloc[lost.argmax()])


def no_event_read(rejects: pd.DataFrame) -> InputError:
    cause = gravest_reject(rejects) if len(rejects) else "the input holds none"
    return InputError(f"no event could be read: {cause}")


def is_from_table(rows: pd.DataFrame) -> Array:
    """Mark the rows whose source is a table of picks."""
    return rows["source"].astype(object).str.startswith(TABLE).to_numpy(bool)


@dataclass
class Draft:
    """A reader's output on its way to a Bulletin.

    Every table given to it has a `line` column, and all but the events an `event` row. Other columns may be left out,
    but one that the table does not have is an error.
    A reader marks an unreadable number with infinity. Inside, tables are plain arrays, so that one event costs little.
    """

    context: Context
    events: pd.DataFrame
    _origins: dict[str, Any] = field(default_factory=lambda: typed(_ORIGINS, {}))
    _magnitudes: dict[str, Any] = field(default_factory=lambda: typed(_MAGNITUDES, {}))
    _arrivals: dict[str, Any] = field(default_factory=lambda: typed(_READINGS, {}))
    _rejects: list[pd.DataFrame] = field(default_factory=list)
    _dropped: dict[int, str] = field(default_factory=dict)
    _remarks: list[str] = field(default_factory=list)
    _first_faults: dict[int, str] = field(default_factory=dict)

    def _check_columns(self, table: str, data: Data, known: Sequence[str], required: Sequence[str]) -> None:
        """A reader's slip would otherwise lose a column, or give every row to the first event, without a word."""
        culprit = f"{self.context.file}: the reader gave its {table}"
        for name in map(str, data):
            if name not in known:
                close = difflib.get_close_matches(name, known, 1)
                guess = f" (did you mean {close[0]!r}?)" if close else ""
                raise TtdistError(f"{culprit} the unknown column {name!r}{guess}; the columns are {', '.join(known)}")
        for name in required:
            if name not in data and row_count(data):
                raise TtdistError(f"{culprit} no column {name!r}")

    def _check_event_columns(self) -> None:
        self._check_columns("events", self.events, _GIVEN_EVENT_COLUMNS, required=("event_id", "line"))

    def _typed(self, name: str, table: Table, data: Data, required: Sequence[str]) -> dict[str, Any]:
        self._check_columns(name, data, table.names, required=("event", "line", *required))
        return typed(table, data, fill=True)

    def reject(self, lines: Sequence[int] | Array, reason: str, values: Sequence[Any] | Array | None = None) -> None:
        """List lines as not read. `values` are the offending ones, one for each line."""
        if len(lines):
            reasons = printable(reason) if values is None else [_with_value(reason, value) for value in values]
            self._rejects.append(
                conform(STORE["rejects"], {"file": self.context.file, "line": lines, "reason": reasons})
            )

    def lose_field(
        self, lines: Sequence[int] | Array, reason: str, values: Sequence[Any] | Array | None = None
    ) -> None:
        """List lines that are stored without one bad optional field."""
        self.reject(lines, reason + FIELD_LOST, values)

    def remark(self, text: str) -> None:
        """Tell the user something about the file, such as which column was taken for what."""
        self._remarks.append(printable(f"{self.context.file}: {text}"))

    def blame(self, events: Array, lines: Array, reason: str, values: Array | None = None) -> None:
        """Keep the first fault of each event, which is given as the cause if the event is left without an origin."""
        for at in np.unique(events, return_index=True)[1]:
            cause = reason if values is None else _with_value(reason, values[at])
            self._first_faults.setdefault(int(events[at]), f"on line {lines[at]}, {cause}")

    def drop_event(self, event: int | np.integer, reason: str) -> None:
        self._dropped.setdefault(int(event), reason)

    def _sound(self, table: dict[str, Any], faults: Faults, *, blame: bool = False) -> dict[str, Any]:
        bad = np.zeros(len(table["line"]), bool)
        for reason, fault in faults.items():
            marks, values = fault if isinstance(fault, tuple) else (fault, None)
            if len(rows := np.flatnonzero(np.asarray(marks) & ~bad)):
                shown = None if values is None else np.asarray(values)[rows]
                self.reject(table["line"][rows], reason, shown)
                if blame:
                    self.blame(table["event"][rows], table["line"][rows], reason, shown)
                bad[rows] = True
        return _rows(table, ~bad) if bad.any() else table

    def set_origins(self, data: Data) -> None:
        """`rank` says how strongly the file prefers an origin; of equals, the last is taken."""
        table = self._typed("origins", _ORIGINS, data, required=["time"])
        positions = position_faults(table["latitude"], table["longitude"]).items()
        faults: Faults = {
            "the origin's date or time is unreadable": microseconds(table["time"]) == NO_TIME,
            f"the origin time is not in {YEARS}": (outside_years(table["time"]), table["time"]),
            **{
                reason: (marks, table[name])
                for name, (reason, marks) in zip(("latitude", "longitude"), positions, strict=True)
            },
        }
        table = self._sound(table, faults, blame=True)
        if (bad := (table["depth_km"] < -10) | (table["depth_km"] > 1000)).any():
            self.lose_field(table["line"][bad], "the depth is not a number from -10 to 1000 km", table["depth_km"][bad])
            table["depth_km"] = np.where(bad, np.nan, table["depth_km"]).astype(table["depth_km"].dtype)
        self._origins = table | {"longitude": wrap_longitude(table["longitude"]), "rank": np.nan_to_num(table["rank"])}

    def _start_rows(self) -> Array:
        origins = self._origins
        placed = ~np.isnan(origins["latitude"] + origins["longitude"])
        best_first = np.lexsort([origins["rank"], ~origins["centroid"], placed, ~origins["rejected"]])[::-1]
        return best_first[np.unique(origins["event"][best_first], return_index=True)[1]]

    def starts(self) -> pd.DataFrame:
        """The origin each event starts from, indexed by event: a hypocentre with a position before any other."""
        return as_frame(_rows(self._origins, self._start_rows())).set_index("event")

    def name_events_by_time(self) -> None:
        """Give events without an id one from their origin time, as yyyymmdd.hhmm.ss.ss."""
        self._check_event_columns()
        nameless = self.events["event_id"] == ""
        if nameless.any():
            times = self.starts()["time"].dt.strftime("%Y%m%d.%H%M.%S.%f").str[:-4]
            self.events["event_id"] = (
                self.events["event_id"].astype(object).mask(nameless, times.reindex(self.events.index).fillna(""))
            )

    def set_magnitudes(self, data: Data) -> None:
        table = self._typed("magnitudes", _MAGNITUDES, data, required=["magnitude"])
        self._magnitudes = self._sound(table, {"the magnitude is unreadable": np.abs(table["magnitude"]) > 12})

    def set_arrivals(self, data: Data, faults: Faults | None = None, cells: Mapping[str, Any] | None = None) -> None:
        """`faults` cost a reading; a bad optional number costs only itself. `cells` has such columns as text."""
        table = self._typed("arrivals", _READINGS, data, required=["station"])
        checks = {
            **(faults or {}),
            f"the arrival time is not in {YEARS}": (outside_years(table["time"]), table["time"]),
            "the station code is missing": table["station"] == "",
        }
        table = self._sound(table | {"row": np.arange(len(table["line"]))}, checks)
        given_row = table.pop("row")

        def drop(names: Sequence[str], marks: Array, reason: str) -> None:
            if len(rows := np.flatnonzero(marks)):
                text = (cells or {}).get(names[0])
                shown = table[names[0]][rows] if text is None else np.asarray(text)[given_row[rows]]
                self.lose_field(table["line"][rows], reason, shown)
                table.update({name: np.where(marks, np.float32("nan"), table[name]) for name in names})

        drop(["amplitude_nm"], velocity_amplitudes(table), NOT_A_DISPLACEMENT)
        for name, (label, least, most) in _OPTIONAL.items():
            if name in data:
                drop(
                    [name],
                    (table[name] < least) | (table[name] > most),
                    f"the {label} is not a number from {least:g} to {most:g}",
                )
        faulty = position_faults(table["latitude"], table["longitude"]).items()
        for names, (reason, marks) in zip((("latitude", "longitude"), ("longitude", "latitude")), faulty, strict=True):
            drop(names, marks, f"at the station, {reason}")
        self._arrivals = table

    def finish(self) -> Bulletin:
        self._check_event_columns()
        events = typed(_EVENTS, self.events, fill=True)
        arrivals = self._arrivals
        count, starts = len(self.events), _rows(self._origins, self._start_rows())
        if (arrivals["event"][1:] < arrivals["event"][:-1]).any():
            arrivals = _rows(arrivals, np.argsort(arrivals["event"], kind="stable"))
        counts = np.bincount(arrivals["event"], minlength=count)
        if counts.max(initial=0) > MAX_READINGS_PER_EVENT:
            line = events["line"][counts.argmax()]
            raise InputError(f"{self.context.file}, line {line}: an event has over {MAX_READINGS_PER_EVENT:,} readings")
        for event in np.flatnonzero(np.bincount(starts["event"], minlength=count) == 0):
            cause = self._first_faults.get(int(event))
            self.drop_event(event, "it has no readable origin" + f"; {cause}" * bool(cause))
        for event in np.flatnonzero(events["event_id"] == ""):
            self.drop_event(event, "it has no id")
        keep = np.ones(count, bool)
        for row, reason in self._dropped.items():
            name, line, keep[row] = events["event_id"][row], events["line"][row], False
            self.reject([line], f"event {name} and its {counts[row]} {EVENT_LOST}: {reason}")
        renumber = np.cumsum(keep, dtype=np.int32) - 1

        def kept(table: dict[str, Any]) -> dict[str, Any]:
            return table if keep.all() else _rows(table | {"event": renumber[table["event"]]}, keep[table["event"]])

        starts, magnitudes = kept(starts), kept(self._magnitudes)
        events = _rows(events, keep) | {name: starts[name] for name in events if name in starts and name != "line"}
        events["withdrawn"] = events["withdrawn"] | starts["rejected"]
        events |= {"file": self.context.file, **event_magnitudes(magnitudes, np.asarray(starts["author"]))}
        # A table in memory has no name by which a later one could be known as its new edition.
        table = f"{TABLE} {self.context.path}" if self.context.path else TABLE
        events["source"] = coded(events["partial"].astype(np.int8), [self.context.format, table])
        rejects = concat(self._rejects) if self._rejects else conform(STORE["rejects"], {})
        return Bulletin(
            conform(STORE["events"], events),
            conform(STORE["origins"], kept(self._origins)),
            conform(STORE["magnitudes"], magnitudes),
            as_frame(kept(arrivals)),
            rejects.sort_values("line", kind="stable", ignore_index=True) if self._rejects else rejects,
            tuple(self._remarks),
        )


def _with_value(reason: str, value: Any) -> str:
    if isinstance(value, float | np.floating):
        shown = f" ({value:g})" if np.isfinite(value) else ""
    else:
        shown = f" ({printable(str(value).strip()[:40])!r})"
    return reason.removesuffix(FIELD_LOST) + shown + FIELD_LOST * reason.endswith(FIELD_LOST)


def _rows(table: Mapping[str, Any], which: Array) -> dict[str, Any]:
    return {name: values[which] for name, values in table.items()}


def event_magnitudes(magnitudes: Mapping[str, Any], authors: Array) -> dict[str, Array]:
    """Each event's mb, Ms and Mw: that of its origin's author, else the median of those reported."""
    event, size, kinds = magnitudes["event"], magnitudes["magnitude"], np.asarray(magnitudes["magnitude_type"])
    by_author = np.asarray(magnitudes["author"]) == authors[event]
    columns = {}
    for name, types in _MAGNITUDE_TYPES.items():
        rows, columns[name] = np.flatnonzero(np.isin(kinds, types) & ~np.isnan(size)), np.full(len(authors), np.nan)
        ordered = rows[np.lexsort([size[rows], event[rows]])]
        sized, first, counts = np.unique(event[ordered], return_index=True, return_counts=True)
        columns[name][sized] = (size[ordered[first + (counts - 1) // 2]] + size[ordered[first + counts // 2]]) / 2
        authored = rows[by_author[rows]][::-1]
        columns[name][event[authored]] = size[authored]
    return columns


def spelled_out(tables: Mapping[str, pd.DataFrame]) -> Bulletin:
    """A stored partition's tables as a Bulletin again."""
    site = tables["arrivals"]["site"].to_numpy()
    sites = {name: values[site] for name, values in typed(_SITES, tables["sites"]).items()}
    return Bulletin(
        tables["events"],
        tables["origins"],
        tables["magnitudes"],
        conform(_READINGS, dict(tables["arrivals"].items()) | sites, fill=True),
        conform(STORE["rejects"], {}),
    )
