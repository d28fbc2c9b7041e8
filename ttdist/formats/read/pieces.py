"""Cutting input files into pieces of whole events, in one streaming pass."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import IO

import numpy as np
import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.files import Location, redact
from ttdist.core.wording import printable
from ttdist.formats.read.bulletin import MAX_READINGS_PER_EVENT, Bulletin, Context, Draft
from ttdist.formats.read.css import Databases
from ttdist.formats.read.fixed import count_line_ends
from ttdist.formats.read.isf import agency_of
from ttdist.formats.read.registry import FORMATS, format_of, is_bulletin
from ttdist.formats.read.sources import Source, Stream, skipping_remark
from ttdist.formats.tables.reader import is_binary_table
from ttdist.tables.frames import coded

HEAD_BYTES = 2**16
MAX_LINE_BYTES = 2**20
MAX_EVENT_BYTES = 2**26
MAX_WHOLE_BYTES = 2**28
_SMALL_BYTES = 2**21
# A STOP line with no event after it.
_ENDING = re.compile(rb"\A(?>.*\nSTOP\s)(?!.*\n(?:Event |EVENT |E\s))", re.S)
_OVERLAP_BYTES = 2048
_SKIPPED = "skipped"


@dataclass(frozen=True)
class Piece:
    kind: str
    context: Context
    where: Location
    start: int
    size: int

    def data(self) -> bytes:
        data = self.where.read(self.start, self.start + self.size)
        if len(data) != self.size:
            raise InputError(f"{self.context.file}: the file changed while it was being read")
        return data

    def read(self) -> Bulletin:
        if self.kind == _SKIPPED:
            nothing = Draft(self.context, pd.DataFrame({"event_id": [], "line": []})).finish()
            return replace(nothing, remarks=(skipping_remark(self.context.file),))
        try:
            return FORMATS[self.kind].read(self.data(), self.context)
        except InputError as error:
            # A reader's message may quote a damaged line.
            raise InputError(printable(str(error))) from None


def read_pieces(pieces: Sequence[Piece]) -> Bulletin:
    """Small complete files of one kind are read as one text, as each reading has a fixed cost."""
    parts = []
    for alike, group in itertools.groupby(pieces, _likeness):
        run = list(group)
        together = _read_together(run) if alike and len(run) > 1 else None
        parts += [together] if together else [piece.read() for piece in run]
    return Bulletin.join(parts)


def _likeness(piece: Piece) -> tuple[str, str] | None:
    whole = piece.context.first_line == 1 and piece.context.last and piece.size < _SMALL_BYTES
    end = piece.start + piece.size
    if (
        whole
        and piece.kind in ("ISF", "MNF")
        and _ENDING.search(piece.where.read(max(piece.start, end - HEAD_BYTES), end))
    ):
        return piece.kind, agency_of(piece.context.head)
    return None


def _read_together(pieces: Sequence[Piece]) -> Bulletin | None:
    """None if there is an error or a remark, which is then found again under its own file's name."""
    texts = [piece.data() + b"\n" for piece in pieces]
    try:
        bulletin = FORMATS[pieces[0].kind].read(b"".join(texts), pieces[0].context)
    except InputError:
        return None
    if bulletin.remarks:
        return None
    before = np.cumsum([0, *(text.count(b"\n") for text in texts)])
    for table in (bulletin.events, bulletin.rejects):
        file = np.searchsorted(before, table["line"]) - 1
        table["file"], table["line"] = (
            coded(file, [piece.context.file for piece in pieces]),
            table["line"] - before[file],
        )
    return bulletin


class _Staging:
    """One file that takes the unpacked content of every stream that cannot be read in place."""

    def __init__(self, where: Location) -> None:
        self.where, self.size = where, 0
        self.file: IO[bytes] | None = None

    def keep(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        self.file = self.file or self.where.open("wb")
        for block in blocks:
            self.size += self.file.write(block)
            yield block


def survey(sources: Iterable[Source], piece_bytes: int, staging_file: Location) -> list[Piece]:
    """Recognise the sources and cut them into pieces of about `piece_bytes`."""
    staging = _Staging(staging_file)
    pieces: list[Piece] = []
    try:
        for source, stream in Databases(is_bulletin).gather(sources):
            path = redact(source.where.url) + stream.name.removeprefix(source.name)
            if stream.plain:
                pieces += _cut(stream, path, source.where, 0, piece_bytes)
            else:
                staged = replace(stream, blocks=staging.keep(stream.blocks))
                pieces += _cut(staged, path, staging_file, staging.size, piece_bytes)
    finally:
        if staging.file:
            staging.file.close()
    return pieces


def _cut(stream: Stream, path: str, where: Location, base: int, piece_bytes: int) -> Iterator[Piece]:
    first = next(stream.blocks, b"")
    head = first[:HEAD_BYTES].removeprefix(b"\xef\xbb\xbf")
    if stream.companion or (stream.gathered and len(first) < HEAD_BYTES and _is_prose(head)):
        list(stream.blocks)
        yield Piece(_SKIPPED, Context(stream.name), where, base, 0)
        return
    kind = format_of(head, stream.name)
    pattern = FORMATS[kind].event_start
    context = Context(stream.name, head=head, format=kind, path=path)
    has_lines = not is_binary_table(head) and not head.lstrip().startswith((b"<?xml", b"<q", b"<seiscomp"))
    start = position = last_event = last_line_end = 0
    lines, tail = 1, b""
    for block in itertools.chain([first], stream.blocks):
        if has_lines:
            last_line_end = _check_lines(block, position, last_line_end, f"{stream.name}, line", lines)
        if not pattern and position + len(block) > MAX_WHOLE_BYTES:
            raise InputError(
                f"{stream.name}: such a file is read whole, so split it into parts under {MAX_WHOLE_BYTES >> 20} MB"
            )
        if pattern:
            window, origin = tail + block, position - len(tail)
            if pattern.search(window) or not position:
                last_event = position
            elif position - last_event > MAX_EVENT_BYTES:
                raise InputError(
                    f"{stream.name}, line {lines}: no event starts in {MAX_EVENT_BYTES >> 20} MB; "
                    f"an event may have at most {MAX_READINGS_PER_EVENT:,} readings"
                )
            while found := pattern.search(window, max(0, start + piece_bytes - origin)):
                end = origin + found.end()
                yield Piece(kind, replace(context, last=False), where, base + start, end - start)
                line = lines - tail.count(b"\n") + window.count(b"\n", 0, found.end())
                start, context = end, replace(context, first_line=line)
            tail = window[-_OVERLAP_BYTES:]
        lines += count_line_ends(block)
        position += len(block)
    yield Piece(kind, context, where, base + start, position - start)


def _is_prose(text: bytes) -> bool:
    """Whether a text is words with hardly a figure, which no bulletin is."""
    if re.search(rb"\A\s*<|\x00|DATA_TYPE|EVENTID|MNF|\d\d:\d\d:\d\d", text):
        return False
    return len(re.findall(rb"[A-Za-z]{2,}", text)) > 3 * len(re.findall(rb"\d+", text))


def _check_lines(block: bytes, position: int, last_line_end: int, label: str, line: int) -> int:
    """Refuse an overlong line, and return where the block's last line ends."""
    while last_line_end + MAX_LINE_BYTES < position + len(block):
        reach = last_line_end + MAX_LINE_BYTES + 1 - position
        found = block.rfind(b"\n", max(0, last_line_end - position), reach)
        if found < 0:
            line += block.count(b"\n", 0, reach)
            raise InputError(f"{label} {line}: the line is over {MAX_LINE_BYTES:,} bytes long")
        last_line_end = position + found + 1
    found = block.rfind(b"\n")
    return position + found + 1 if found >= 0 else last_line_end
