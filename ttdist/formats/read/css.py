"""Reader of a CSS3.0 database's flat files (Anderson and others, 1990), which are joined into one text first."""

import contextlib
import datetime
import itertools
import math
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ttdist.core.errors import InputError
from ttdist.core.text import decode
from ttdist.formats.read import station_lists
from ttdist.formats.read.bulletin import Bulletin, Context
from ttdist.formats.read.records import Record, Records, optional
from ttdist.formats.read.sources import Source, Stream, find_sources, streams
from ttdist.formats.read.velocities import NOT_A_DISPLACEMENT, names_velocity
from ttdist.tables.frames import NO_TIME, coded

# Each table's fields with their widths, as far as they are read; a blank follows each.
_LAYOUTS = {
    "origin": "lat 9 lon 9 depth 9 time 17 orid 8 evid 8 jdate 8 nass 4 ndef 4 ndp 4 grn 8 srn 8 etype 7 depdp 9 "
    "dtype 1 mb 7 mbid 8 ms 7 msid 8 ml 7 mlid 8 algorithm 15 auth 15",
    "arrival": "sta 6 time 17 arid 8 jdate 8 stassid 8 chanid 8 chan 8 iphase 8 stype 1 deltim 6 azimuth 7 delaz 7 "
    "slow 7 delslo 7 ema 7 rect 7 amp 10 per 7 logat 7 clip 1 fm 2 snr 10",
    "assoc": "arid 8 orid 8 sta 6 phase 8 belief 4 delta 8 seaz 7 esaz 7 timeres 8 timedef 1",
    "event": "evid 8 evname 15 prefor 8",
    "netmag": "magid 8 net 8 orid 8 evid 8 magtype 6 nsta 8 magnitude 7 uncertainty 7 auth 15",
}
_READ = (*_LAYOUTS, "site")
_OTHERS = (
    "affiliation|calibration|emodel|gregion|instrument|lastid|network|origerr|predarr|remark|schanloc|sensor|"
    "sitechan|snetsta|sregion|stage|stamag|stassoc|wfdisc|wfmeas|wftag"
)
_NAME = re.compile(rf"(.*)\.({'|'.join(_READ)}|{_OTHERS})(?:\.(?:gz|bz2|xz))?", re.I)
_FIRST_ROWS = {
    "origin": re.compile(rb"(?m)^ *(?:-?\d+\.\d+ +){4}\d+ +-?\d+ "),
    "arrival": re.compile(rb"(?m)^\S+ +-?\d+\.\d+ +\d+ +-?\d+ "),
    "assoc": re.compile(rb"(?m)^ *\d+ +\d+ \S+ +\S+ +-?\d"),
}
_TITLE = b"\x1eCSS3.0 "
_UNREAD = "unread"
# Antelope's descriptor names the schema after a keyword or, in its old form, on the first line.
_DESCRIPTOR = re.compile(rb"\A(?:\s*#[^\n]*+)*+\s*(?:(?:schema|dbpath|dblocks|dbidserver)\s|(?:css3\.[01]|rt1\.0)\s)")
_HEAD_BYTES = 2**16
# Earthquake, quarry blast, marine explosion and other explosion.
_EVENT_TYPES = {"eq": "ke", "qb": "km", "me": "kh", "ex": "kh"}
Cells = dict[str, str]
Rows = list[tuple[int, Cells]]


def _names(source: Source) -> list[str]:
    """The names that a source's streams will have, as far as they can be seen without reading it."""
    if source.where.local and source.name.lower().endswith(".zip"):
        # A damaged archive is reported when it is read.
        with contextlib.suppress(zipfile.BadZipFile, OSError), zipfile.ZipFile(source.where.url) as archive:
            return [f"{source.name}/{member}" for member in archive.namelist()]
    return [source.name]


def _part(table: str, name: str, data: bytes = b"") -> bytes:
    return _TITLE + f"{table} {name}".replace("\n", " ").encode() + b"\n" + decode(data).encode() + b"\n"


class _File(NamedTuple):
    name: str
    data: bytes
    gathered: bool


class Databases:
    """Holds back the files that are named like those of a CSS database, until all of it are at hand.

    `is_bulletin` tells by its start a file of another format, which may share a database's name.
    """

    def __init__(self, is_bulletin: Callable[[bytes], bool]) -> None:
        self._is_bulletin = is_bulletin
        self._stems: set[str] = set()
        # By database, and then by table. The descriptor's table is "".
        self._held: dict[str, dict[str, _File]] = {}
        self._on_disk: set[str] = set()

    def gather(self, sources: Iterable[Source]) -> Iterator[tuple[Source, Stream]]:
        """The sources' streams, with each database's tables joined and put last."""
        sources = list(sources)
        self._stems = {named[1] for source in sources for name in _names(source) if (named := _NAME.fullmatch(name))}
        for source in sources:
            for stream in streams(source):
                first = next(stream.blocks, b"")
                whole = replace(stream, blocks=itertools.chain([first], stream.blocks))
                if not stream.companion and (place := self._place(stream.name, first[:_HEAD_BYTES])):
                    self._hold(source, whole, *place)
                else:
                    yield source, whole
        if self._held:
            yield from ((source, stream) for stream in self._joined())

    def _place(self, name: str, head: bytes) -> tuple[str, str] | None:
        """The database and the table that a file seems to be."""
        if named := _NAME.fullmatch(name):
            return named[1], named[2].lower()
        if _DESCRIPTOR.match(head):
            return name, ""
        stem = name
        while stem and stem not in self._stems:
            stem = stem.rpartition(".")[0]
        table = name[len(stem) :]
        return (stem, table) if stem and "/" not in table and not self._is_bulletin(head) else None

    def _hold(self, source: Source, stream: Stream, stem: str, table: str) -> None:
        self._stems.add(stem)
        self._held.setdefault(stem, {})[table] = _File(stream.name, b"".join(stream.blocks), stream.gathered)
        if source.where.local and source.name == stream.name:
            self._on_disk.add(stem)

    def _add_neighbours(self, stem: str) -> None:
        for path in sorted(Path(stem).parent.iterdir()):
            named = _NAME.fullmatch(path.name)
            if named and named[1] == Path(stem).name and named[2].lower() in set(_READ) - set(self._held[stem]):
                for stream in streams(find_sources([path])[0]):
                    self._held[stem][named[2].lower()] = _File(stream.name, b"".join(stream.blocks), gathered=True)

    def _has_events(self, stem: str) -> bool:
        tables = self._held[stem]
        return any(row.search(tables[table].data[:4096]) for table, row in _FIRST_ROWS.items() if table in tables)

    def _joined(self) -> Iterator[Stream]:
        """One stream for each database. Files that turn out to be of none come back as they were.

        Beside a database, however, those of one that has only stations or waveforms are skipped.
        """
        given = {stem: list(tables.values()) for stem, tables in self._held.items()}
        for stem in self._on_disk:
            self._add_neighbours(stem)
        databases = set(filter(self._has_events, self._held))
        for stem, files in given.items():
            if stem in databases:
                yield self._database(stem, files[0].name)
                continue
            for name, data, gathered in files:
                skipped = gathered and bool(databases) and not self._is_bulletin(data[:_HEAD_BYTES])
                yield Stream(name, iter([] if skipped else [data]), False, gathered, companion=skipped)

    def _database(self, stem: str, given_name: str) -> Stream:
        tables = self._held[stem]
        needed = ("origin", "assoc", "arrival") if {"assoc", "arrival"} & set(tables) else ()
        if missing := [f"{stem}.{table}" for table in needed if table not in tables]:
            raise InputError(f"{given_name}: this CSS3.0 database also needs {' and '.join(missing)}")
        parts = [
            _part(table, file.name, file.data) if table in _READ else _part(_UNREAD, file.name)
            for table, file in tables.items()
        ]
        return Stream(stem, iter(parts), False)


def recognise(head: bytes) -> bool:
    return head.startswith(_TITLE)


def _rows(records: Records, table: str, text: str, before: int) -> Rows:
    words, at, spans = _LAYOUTS[table].split(), 0, {}
    for name, width in zip(words[::2], map(int, words[1::2]), strict=True):
        spans[name], at = (at, at + width), at + width + 1
    rows = []
    for line, row in enumerate(text.split("\n"), before + 1):
        if not row.strip() or row.startswith("#"):
            continue
        if len(row.rstrip()) <= spans[words[-2]][0] or any(row[stop : stop + 1].strip() for _, stop in spans.values()):
            records.reject(line, f"the line is cut short, or not in the columns of a CSS3.0 {table} table")
        elif all(row[slice(*spans[key])].strip() == "-1" for key in ("arid", "orid", "evid") if key in spans):
            records.remark(f"null rows of the {table} table, which stand for deleted ones, are passed over")
        else:
            cells = {name: row[first:stop].strip() for name, (first, stop) in spans.items()}
            rows.append((line, {name: "" if cell == "-" else cell for name, cell in cells.items()}))
    return rows


def _time_us(cell: str) -> int:
    seconds = optional(cell)
    return round(seconds * 1e5) * 10 if abs(seconds) < 9.9e9 else NO_TIME


def _event_type(etype: str) -> str:
    """Antelope keeps a review flag after the type, within the same seven columns."""
    return _EVENT_TYPES.get(etype.partition(" ")[0].lower(), "")


def _add_events(records: Records, tables: dict[str, Rows]) -> dict[str, tuple[int, bool]]:
    """By origin id: the event's row, and whether that is its preferred origin, by default the last."""
    by_event: dict[str, Rows] = {}
    for line, origin in tables["origin"]:
        key = origin["evid"] if origin["evid"] != "-1" else f"orid{origin['orid']}"
        by_event.setdefault(key, []).append((line, origin))
    listed = {event["evid"]: event for _, event in tables["event"]}
    for line, event in tables["event"]:
        if event["evid"] not in by_event:
            records.reject(line, "the event has no origin")
    sized = {size["orid"] for _, size in tables["netmag"]}
    owners = {}
    for evid, origins in by_event.items():
        event, ids = listed.get(evid, {}), [origin["orid"] for _, origin in origins]
        preferred = event["prefor"] if event.get("prefor") in ids else ids[-1]
        records.events.append({"event_id": evid, "region": event.get("evname", ""), "line": origins[0][0]})
        for line, origin in origins:
            owners[origin["orid"]] = len(records.events) - 1, origin["orid"] == preferred
            row = {
                "time": _time_us(origin["time"]),
                "latitude": optional(origin["lat"], -999),
                "longitude": optional(origin["lon"], -999),
                "depth_km": optional(origin["depth"], -999),
                "depth_held": origin["dtype"] in ("r", "g"),
                "author": origin["auth"],
                "origin_id": origin["orid"],
                "event_type": _event_type(origin["etype"]),
                "rank": int(origin["orid"] == preferred),
            }
            records.add(records.origins, line, row)
            for kind in () if origin["orid"] in sized else ("mb", "Ms", "ML"):
                if not math.isnan(size := optional(origin[kind.lower()], -999, -99.99)):
                    row = {"magnitude": size, "magnitude_type": kind, "author": origin["auth"]}
                    records.add(records.magnitudes, line, row)
    for line, cells in tables["netmag"]:
        if cells["orid"] in owners:
            row = {"magnitude": optional(cells["magnitude"], -999, -99.99), "magnitude_type": cells["magtype"]}
            records.add(records.magnitudes, line, row | {"author": cells["auth"], "event": owners[cells["orid"]][0]})
    return owners


def _sites(records: Records, text: str, before: int) -> dict[str, list[Cells]]:
    sites: dict[str, list[Cells]] = {}
    for line, cells, fault in station_lists.css_rows(text):
        if fault:
            records.reject(before + line, fault)
        else:
            sites.setdefault(cells["station"].upper(), []).append(dict(cells))
    return sites


def _reading(arrival: Cells, link: Cells, epochs: list[Cells]) -> Record:
    time_us = _time_us(arrival["time"])
    day = str(datetime.date(1970, 1, 1) + datetime.timedelta(microseconds=time_us))
    site = next((one for one in reversed(epochs) if one["start"] <= day < (one["end"] or "9999")), {})
    return {
        "station": arrival["sta"],
        "channel": arrival["chan"],
        "reported_phase": link["phase"] or arrival["iphase"],
        "time": time_us,
        "precision": -min(3, max(1, len(arrival["time"].partition(".")[2].rstrip("0")))),
        "pick_id": arrival["arid"],
        "time_uncertainty_s": optional(arrival["deltim"], -1),
        "back_azimuth_deg": optional(arrival["azimuth"], -1),
        "slowness_s_per_deg": optional(arrival["slow"], -1),
        "amplitude_nm": optional(arrival["amp"], -1),
        "amplitude_excluded": arrival["clip"] == "c",
        "period_s": optional(arrival["per"], -1, -999),
        "snr": optional(arrival["snr"], -1),
        **{name: optional(site.get(name, ""), -999) for name in ("latitude", "longitude", "elevation_m")},
    }


def _add_readings(
    records: Records, tables: dict[str, Rows], owners: dict[str, tuple[int, bool]], sites: dict[str, list[Cells]]
) -> None:
    """Where the preferred origin was computed from some arrivals, the others are flagged as not to be used."""
    arids = {arrival["arid"] for _, arrival in tables["arrival"]}
    links: dict[str, dict[int, tuple[Cells, bool]]] = {}
    linked, computed = set(), set()
    for line, link in tables["assoc"]:
        if link["orid"] not in owners or link["arid"] not in arids:
            records.reject(line, "the association names an origin or an arrival that the tables lack")
            continue
        event, preferred = owners[link["orid"]]
        if preferred or event not in links.setdefault(link["arid"], {}):
            links.setdefault(link["arid"], {})[event] = link, preferred
        if preferred:
            linked.add(event)
        if preferred and link["timedef"].lower() == "d":
            computed.add(event)
    for line, arrival in tables["arrival"]:
        if arrival["arid"] not in links:
            records.reject(line, "the arrival is associated with no origin")
        elif _time_us(arrival["time"]) == NO_TIME:
            records.reject(line, f"the pick's time is unreadable ({arrival['time']!r})")
        else:
            for event, (link, preferred) in links[arrival["arid"]].items():
                row = _reading(arrival, link, sites.get(arrival["sta"].upper(), []))
                if names_velocity(arrival["iphase"]) and not math.isnan(row["amplitude_nm"]):
                    records.lose_field(line, f"{NOT_A_DISPLACEMENT} ({arrival['amp']})")
                    row["amplitude_nm"] = math.nan
                unused = (event in computed and link["timedef"].lower() == "n") if preferred else event in linked
                if preferred:
                    row["reported_distance_deg"] = optional(link["delta"], -1)
                    row["reported_residual_s"] = optional(link["timeres"], -999)
                records.add(
                    records.readings, line, row | {"event": event, "excluded": unused or arrival["iphase"] == "del"}
                )


def read(data: bytes, context: Context) -> Bulletin:
    records, order, names, titles, line = Records(), [], [], [], 1
    tables: dict[str, Rows] = {table: [] for table in _LAYOUTS}
    sites: dict[str, list[Cells]] = {}
    unread = []
    for part in data.split(_TITLE)[1:]:
        title, _, text = part.decode().partition("\n")
        table, _, name = title.partition(" ")
        if table == _UNREAD:
            unread.append(Path(name).name)
            line += part.count(b"\n")
            continue
        if table == "site":
            sites = _sites(records, text, line)
        else:
            tables[table] = _rows(records, table, text, line)
        order.append(table)
        names.append(name)
        titles.append(line)
        line += part.count(b"\n")
    records.remark(f"read as one CSS3.0 database from {', '.join(Path(name).name for name in names)}")
    if unread:
        records.remark(f"these files of the database are not read: {', '.join(unread)}")
    _add_readings(records, tables, _add_events(records, tables), sites)
    bulletin = records.finish(context)
    bulletin.arrivals["line"] -= dict(zip(order, titles, strict=True)).get("arrival", 0)
    for frame in (bulletin.events, bulletin.rejects):
        file = np.searchsorted(titles, frame["line"]) - 1
        frame["file"], frame["line"] = coded(file, names), frame["line"] - np.array(titles)[file]
    return bulletin
