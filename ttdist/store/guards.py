"""Keeping a command's outputs off its inputs."""

import functools
import glob
import os
import posixpath
import re
from collections.abc import Iterable
from typing import Protocol, TypeVar

from ttdist.core.errors import UsageError
from ttdist.core.files import Location
from ttdist.core.types import PathLike
from ttdist.store.lock import LOCK
from ttdist.store.ownership import MARKER, RECORD, WORK, Kind, kind_of
from ttdist.store.results import ResultsReader
from ttdist.tables.schema import RESULTS

_OUR_NAMES = {
    "store": {"manifests", "work", "by_event", "by_station", "stations", "rejects", "merged_ids"},
    "results": {RECORD, WORK, *RESULTS},
}


class _File(Protocol):
    @property
    def where(self) -> Location: ...


Found = TypeVar("Found", bound=_File)


def is_our_name(kind: Kind, path: str) -> bool:
    """Whether a path in a store or results is one that ttdist uses. Users may keep their own files under others."""
    top = path.split("/")[0]
    return top in (MARKER, "zarr.json", *_OUR_NAMES[kind]) or bool(re.fullmatch(LOCK, top))


def is_our_part(folder: Location, path: str) -> bool:
    if (kind := kind_of(folder)) is None:
        return False
    # The table of a user's step may have any name.
    top = folder / path.split("/")[0]
    return is_our_name(kind, path) or ((top / "zarr.json").exists() and not kind_of(top))


def _clash(output: Location, given: Location) -> str:
    inside = output.path_in(given)
    if inside == "":
        return "is the same as"
    if inside is not None:
        # A plain folder is read whole, so the output would be input the next time.
        read_whole = not given.is_file() and not kind_of(given)
        return "lies among the files of" if read_whole or is_our_part(given, inside) else ""
    around = given.path_in(output)
    return "may replace" if around and is_our_part(output, around) else ""


def without_own_files(store: Location, files: list[Found]) -> list[Found]:
    """Leave out the store's own files, which a folder or pattern of bulletins takes in if the store lies there."""
    if kind_of(store) != "store":
        return files

    @functools.cache
    def in_store(folder: str) -> str | None:
        return Location(folder).path_in(store)

    def is_own(file: Location) -> bool:
        folder, name = posixpath.split(file.url)
        inside = in_store(folder)
        return inside is not None and is_our_name("store", posixpath.join(inside, name))

    return [file for file in files if not is_own(file.where)]


def came_from(results: ResultsReader, store: Location) -> bool:
    """Whether results were computed from a store, under whichever of its names."""
    recorded = results.attrs.get("store")
    return recorded is not None and Location(recorded).path_in(store) == ""


def _matches(given: Location) -> list[Location]:
    """What a local pattern stands for; anything else stands for itself."""
    if not given.local or given.exists():
        return [given]
    return [Location.of(path) for path in glob.glob(given.url, recursive=True)]


def check_output(option: str, output: PathLike | Location | None, inputs: Iterable[object]) -> None:
    """Refuse an output that would change an input. Inputs that are no existing paths or URLs are passed over."""
    if output is None:
        return
    target = Location.of(output)
    named = [Location.of(one) for one in inputs if isinstance(one, str | os.PathLike | Location) and one != ""]
    for given in (match for one in named for match in _matches(one)):
        if (clash := _clash(target, given)) and given.exists():
            raise UsageError(f"{option} {target} {clash} {given}, which this command reads; choose another {option}")
