"""The folder that `fetch` fills: which windows of time it holds, and which are still to be asked for."""

import contextlib
import gzip
import json
import re
import zlib
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from ttdist.core.errors import StoreError
from ttdist.core.files import Location, redact
from ttdist.formats.services.events import Asker, Contents

_MARKER = ".query.json"
_STAMP = "%Y%m%dT%H%M%S"
# A mark is a hidden file of no length beside a window's own. It says that the window had no events; was too long;
# held the bulletin's end, so may since have grown; or was asked for before it was over.
_MARKS = ("empty", "halved", "open", "early")


class Window(NamedTuple):
    start: datetime
    end: datetime


class Folder:
    """The folder is ours by its marker, which holds the query. Other files in it are never touched."""

    def __init__(self, where: Location, asker: Asker) -> None:
        self.where, self._asker, self._service = where, asker, asker.service
        self._ending = ".isf.gz" if self._service.kind == "isc" else ".xml.gz"
        self.files: dict[Window, Contents] = {}
        # Bulletins that somebody else put here, or packed again, are used but never replaced.
        self._repacked: set[Window] = set()
        self._marks: dict[str, set[Window]] = {mark: set() for mark in _MARKS}
        names = where.names()
        query = vars(self._service) | {"url": redact(self._service.url)}
        if _MARKER in names and self._query() != query:
            raise StoreError(f"{where} holds the answers to another query; choose another --out")
        for name in names:
            self._take_stock(name, marked=_MARKER in names)
        if _MARKER not in names:
            (where / _MARKER).write(json.dumps(query).encode())

    def _query(self) -> object:
        try:
            return json.loads((self.where / _MARKER).read())
        except (ValueError, RecursionError, IsADirectoryError):
            return None

    def name(self, window: Window) -> str:
        return "-".join(re.sub("[-:]", "", moment.isoformat()) for moment in window) + self._ending

    def _take_stock(self, name: str, *, marked: bool) -> None:
        stem, _, mark = name[1:].rpartition(".") if name.startswith(".") else (name, "", "")
        try:
            window = Window(*(datetime.strptime(text, _STAMP) for text in (stem[:15], stem[16:31])))
        except ValueError:
            return
        if name not in (self.name(window), *(f".{self.name(window)}.{known}" for known in _MARKS)):
            return
        with contextlib.suppress(gzip.BadGzipFile, EOFError, zlib.error, IsADirectoryError):
            data = (self.where / name).read()
            if marked and mark and not data:
                self._marks[mark].add(window)
                return
            if marked and not mark:
                body = gzip.decompress(data)
                if self._service.judge_bulletin(body) in ("complete", "empty"):
                    self.files[window] = self._service.contents(body)
                    # Our files have neither a name nor a time in their gzip header.
                    if any(data[3:8]):
                        self._repacked.add(window)
                    return
        raise StoreError(
            f"{self.where / name} is damaged, or fetch did not write it; move it away, or choose another --out"
        )

    def _mark(self, window: Window, mark: str) -> None:
        if window not in self._marks[mark]:
            self._write_new(f".{self.name(window)}.{mark}", b"")
            self._marks[mark].add(window)

    def _unmark(self, window: Window, mark: str) -> None:
        if window in self._marks[mark]:
            self._remove(f".{self.name(window)}.{mark}")
            self._marks[mark].remove(window)

    def _remove(self, name: str) -> None:
        fs, path = (self.where / name).resolve()
        with contextlib.suppress(FileNotFoundError):
            fs.rm_file(path)

    def _write_new(self, name: str, data: bytes) -> None:
        if (self.where / name).exists():
            raise StoreError(f"{self.where / name} has just appeared; is another fetch writing to this folder?")
        (self.where / name).write(data)

    def _last_with_events(self) -> Window | None:
        return max((window for window, held in self.files.items() if held.events), key=lambda w: w.end, default=None)

    def forget_the_end(self) -> None:
        """Windows after the last event may be empty only because the bulletin had not yet reached them."""
        last = self._last_with_events()
        beyond = [window for window in self._marks["empty"] if not last or window.end > last.end]
        if last and (beyond or self._crosses_a_release(last)):
            self._mark(last, "open")
        for window in beyond:
            self._unmark(window, "empty")

    def _crosses_a_release(self, window: Window) -> bool:
        """The ISC releases its reviewed bulletin by whole months."""
        origin, end = self.files[window].last_origin, window.end - timedelta(seconds=1)
        reviewed = self._service.kind == "isc" and self._service.reviewed
        return bool(reviewed and origin and (origin.year, origin.month) < (end.year, end.month))

    def held(self, wanted: Window) -> list[Window]:
        """The answered windows that reach into `wanted`, without those that add nothing to the others."""
        answered = sorted({*self.files, *self._marks["empty"]}, key=lambda w: (w.start, wanted.end - w.end))
        chosen, reached = [], wanted.start
        for window in answered:
            if window.end > reached and window.start < wanted.end and reached < wanted.end:
                chosen.append(window)
                reached = window.end
            elif window in self.files and chosen and chosen[-1] not in self.files and window.start < wanted.end:
                chosen.append(window)
        return [window for window in chosen if window.end > wanted.start]

    def missing(self, wanted: Window, step: timedelta) -> Iterator[Window]:
        """What `wanted` lacks, cut at every `step` from its start."""
        at = wanted.start
        for window in [*self.held(wanted), Window(wanted.end, wanted.end)]:
            while at < window.start:
                length = min(window.start - at, step - (at - wanted.start) % step)
                yield Window(at, at + length)
                at += length
            at = max(at, window.end)

    def unfinished(self, wanted: Window, mark: str) -> list[Window]:
        """The files with that mark which may have grown: an open one only if the bulletin now goes beyond it."""
        last = self._last_with_events()
        marked = [window for window in self.held(wanted) if window in self.files and window in self._marks[mark]]
        return [window for window in marked if window not in self._repacked and (mark == "early" or window != last)]

    def fetch(self, window: Window) -> None:
        """Ask for a window, by halves if need be. A file that we wrote for it earlier gives way to the new reply."""
        known, early = window in self.files, window.end > datetime.now(UTC).replace(tzinfo=None)
        reply = self._asker.ask(*window) if known or window not in self._marks["halved"] else None
        if reply and reply.verdict == "complete":
            if early:
                self._mark(window, "early")
            data = gzip.compress(reply.body, 6, mtime=0)
            if known:
                (self.where / self.name(window)).write(data)
            else:
                self._write_new(self.name(window), data)
            held = self._service.contents(reply.body)
            if not held.has_picks and all(other.has_picks for other in self.files.values()):
                self._asker.say(f"warning: the reply for {window.start} to {window.end} has events but no picks")
            self.files[window] = held
        elif reply and reply.verdict == "empty":
            if not known:
                self._mark(window, "empty")
        else:
            if reply and reply.verdict == "too long":
                self._mark(window, "halved")
            if known:
                self._remove(self.name(window))
                del self.files[window]
            middle = (window.start + (window.end - window.start) / 2).replace(microsecond=0)
            self.fetch(Window(window.start, middle))
            self.fetch(Window(middle, window.end))
        self._unmark(window, "open")
        if not early:
            self._unmark(window, "early")
