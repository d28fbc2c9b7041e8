"""Finding input files and reading them as streams of plain bytes."""

import bz2
import codecs
import contextlib
import glob
import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

from ttdist.core.errors import InputError
from ttdist.core.files import Location, is_url, redact
from ttdist.core.text import wide_encoding
from ttdist.core.types import PathLike
from ttdist.formats.read.folders import files_of, is_hidden, shown

BLOCK_BYTES = 2**22
# Bulletins pack to about a tenth, and QuakeML to a fortieth.
MAX_EXPANSION = 200
_EXPANSION_ALLOWANCE_BYTES = 2**25
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
# What comes with data in a folder or an archive.
_COMPANION = re.compile(
    r"(?:^|/)(?:(?:\d*[_-]?read[_ -]?me|licen[cs]e|copying|citation|changelog|manifest|(?:md5|sha\d+)sums?)"
    r"(?![a-z])[^/]*|thumbs\.db|desktop\.ini"
    r"|[^/]*\.(?:md|rst|pdf|docx?|odt|rtf|png|jpe?g|gif|svg|e?ps|bib|md5|sha\d+|py|sh|ipynb))$",
    re.I,
)


@dataclass(frozen=True)
class Source:
    """An input file. `name` is how the user wrote it, without credentials.

    It is `gathered` if the user named only its folder, or a pattern.
    """

    where: Location
    name: str
    size: int
    gathered: bool = False


@dataclass(frozen=True)
class Stream:
    """The content of a file or archive member. If `plain`, it equals the file's own bytes.

    A `companion`, such as a README, is by its name no data, and comes without content.
    """

    name: str
    blocks: Iterator[bytes]
    plain: bool
    gathered: bool = False
    companion: bool = False


def find_sources(patterns: Iterable[PathLike]) -> list[Source]:
    """Expand files, folders, globs and URLs, in the order given."""
    sources = []
    for pattern in (os.fspath(given) for given in patterns):
        found = _remote(pattern) if is_url(pattern) else _local(os.path.expanduser(pattern.removeprefix("file://")))
        if not found:
            raise InputError(f"{redact(pattern)}: no such file")
        sources += found
    return sources


def _local(pattern: str) -> list[Source]:
    return [
        Source(Location.of(path), shown(path), path.stat().st_size, gathered=path != Path(pattern))
        for path in files_of(pattern)
    ]


def _remote(url: str) -> list[Source]:
    if url.startswith(("http://", "https://")):
        return [Source(Location(url), redact(url), 0)]
    fs, path = Location(url).resolve()
    found = fs.glob(path, detail=True) if glob.has_magic(path) else fs.find(path, detail=True)
    files = [
        (fs.unstrip_protocol(name), info["size"]) for name, info in sorted(found.items()) if info["type"] == "file"
    ]
    return [Source(Location(name), redact(name), size, len(files) > 1) for name, size in files if "/." not in name]


@contextlib.contextmanager
def _opened(source: Source) -> Iterator[IO[bytes]]:
    if source.where.local:
        with open(source.where.url, "rb") as file:
            yield file
    else:
        from ttdist.formats.read.download import downloaded

        with downloaded(source.where) as file:
            yield file


@contextlib.contextmanager
def _named_faults(name: str) -> Iterator[None]:
    try:
        yield
    except EOFError:
        raise InputError(f"{name}: the compressed file is cut short") from None
    except (
        zipfile.BadZipFile,
        gzip.BadGzipFile,
        zlib.error,
        lzma.LZMAError,
        NotImplementedError,
        RuntimeError,
    ) as error:
        raise InputError(f"{name}: the archive is damaged, cut short or locked ({error})") from None
    except UnicodeDecodeError:
        raise InputError(f"{name}: the UTF-16 text is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"{name}: {redact(error.strerror or str(error))}") from None


def skipping_remark(name: str) -> str:
    return f"{name}: skipped, as it seems to hold no data; name it by itself to have it read"


def streams(source: Source) -> Iterator[Stream]:
    """Unpack by content, and recode wide text as UTF-8. Each stream must be used up before the next."""
    if source.gathered and _COMPANION.search(source.name):
        yield Stream(source.name, iter(()), False, gathered=True, companion=True)
        return
    with _named_faults(source.name), _opened(source) as file:
        allowance = [_EXPANSION_ALLOWANCE_BYTES + MAX_EXPANSION * file.seek(0, os.SEEK_END)]
        file.seek(0)
        packed = file.read(4) == b"PK\x03\x04" and "xl/workbook.xml" not in zipfile.ZipFile(file).namelist()
        file.seek(0)
        if not packed:
            yield replace(_stream(source.name, file, source.where.local, allowance), gathered=source.gathered)
            return
        with zipfile.ZipFile(file) as archive:
            if {"[Content_Types].xml", "META-INF/manifest.xml"} & set(archive.namelist()):
                raise InputError(f"{source.name}: this is an office document; save the table as .xlsx or CSV")
            members = sorted(name for name in archive.namelist() if not name.endswith("/") and not is_hidden(name))
            if all(map(_COMPANION.search, members)):
                raise InputError(
                    f"{source.name}: the archive holds no data, only {', '.join(members[:5]) or 'folders'}"
                )
            for member in members:
                name = f"{source.name}/{member}"
                if _COMPANION.search(member):
                    yield Stream(name, iter(()), False, gathered=True, companion=True)
                    continue
                with archive.open(member) as inner:
                    yield replace(_stream(name, inner, False, allowance), gathered=len(members) > 1)


def _stream(name: str, file: IO[bytes], plain: bool, allowance: list[int]) -> Stream:
    magic = file.read(6)
    file.seek(0)
    for signature, unpack in _UNPACKERS.items():
        if magic.startswith(signature):
            file, plain = unpack(file), False
    first = file.read(BLOCK_BYTES)
    if first[257:262] == b"ustar":
        raise InputError(f"{name}: tar archives are not read; unpack it and give the folder")
    encoding = wide_encoding(first[:200])
    old_line_ends = b"\n" not in first and b"\r" in first and not first.startswith((b"PAR1", b"PK\x03\x04"))

    def blocks() -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        block = first
        with _named_faults(name):
            while block:
                allowance[0] -= len(block)
                if allowance[0] < 0:
                    raise InputError(f"{name}: the archive expands to over {MAX_EXPANSION} times its size")
                text = decoder.decode(block).encode() if decoder else block
                yield text.replace(b"\r", b"\n") if old_line_ends else text
                block = file.read(BLOCK_BYTES)
            if decoder:
                decoder.decode(b"", final=True)

    return Stream(name, blocks(), plain and not encoding and not old_line_ends)
