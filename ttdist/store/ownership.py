"""Which folders and files are ttdist's.

A folder is ours by a marker that we wrote, never by the names in it. Inside it we remove single files, and only those
that a description of ours lists or whose names are hashes that we made. The folder itself always stays.
"""

import json
import re
from collections.abc import Iterable
from typing import Literal

from ttdist.core.errors import StoreError
from ttdist.core.files import DRAFT, Location
from ttdist.store.lock import LOCK, check_free
from ttdist.store.tables import PLAIN_GROUP, array_names
from ttdist.tables.declaration import Table

Kind = Literal["store", "results"]
MARKER = ".ttdist-folder"
RECORD = "ttdist.json"
WORK = "_work"
TRANSACTION = r"\d{10}-[0-9a-f]{8}"
_SEALED = b'{"format_version": '
_HEARTBEAT_KEYS = {"title", "stage", "host", "pid", "began", "state", "time"}
# What a write that was killed leaves behind: our own drafts, and Zarr's.
_UNFINISHED = rf"{DRAFT}|(zarr|\d+)\.[0-9a-f]{{32}}\.partial"


def _marker_text(kind: Kind) -> bytes:
    return f"This folder holds ttdist {'results' if kind == 'results' else 'partitions'}.\n".encode()


def is_sealed(file: Location) -> bool:
    """Whether a file is one of our manifests or records, whole or damaged."""
    return (file.try_read() or b"").startswith(_SEALED)


def heartbeat_of(where: Location) -> dict | None:
    """What the last run in a folder said of itself, if one did."""
    try:
        beat = json.loads((where / WORK / "status.json").try_read() or b"")
    except ValueError:
        return None
    return beat if isinstance(beat, dict) and beat.keys() >= _HEARTBEAT_KEYS else None


def transactions(store: Location) -> list[str]:
    """The changes of a store that are under way or were killed."""
    names = [name for name in (store / "work").names() if re.fullmatch(TRANSACTION, name)]
    return [name for name in names if (store / "work" / name / "started").exists()]


def kind_of(where: Location) -> Kind | None:
    """What ttdist keeps in a folder, finished or not.

    Early releases wrote no MARKER. Their folders are known by a manifest or a record, or, if unfinished, by the
    file with which the command announced itself.
    """
    names = where.names()
    if MARKER in names:
        text = (where / MARKER).try_read()
        if text in (_marker_text("store"), _marker_text("results")):
            return "store" if text == _marker_text("store") else "results"
    if "manifests" in names:
        manifests = [name for name in (where / "manifests").names() if re.fullmatch(r"\d{8}\.json", name)]
        if any(is_sealed(where / "manifests" / name) for name in reversed(manifests)):
            return "store"
    if RECORD in names and is_sealed(where / RECORD):
        return "results"
    if WORK in names and (heartbeat_of(where) or _only_started(where / WORK)):
        return "results"
    return "store" if "work" in names and transactions(where) else None


def _only_started(work: Location) -> bool:
    return work.names() == ["started"] and (work / "started").try_read() == b""


def _contents(where: Location) -> list[str]:
    return [name for name in where.names() if not re.fullmatch(f"{DRAFT}|{LOCK}", name)]


def is_empty(where: Location) -> bool:
    return not _contents(where)


def check_folder(where: Location, kind: Kind) -> None:
    """Refuse a folder that is neither empty nor ours for this purpose."""
    if is_empty(where) or kind_of(where) == kind:
        return
    # A rival may be filling the folder, or may just have given it back.
    check_free(where)
    if not is_empty(where) and kind_of(where) != kind:
        what = "store" if kind == "store" else "results folder"
        raise StoreError(f"{where} exists and is not a ttdist {what}; choose a new or empty folder")


def claim(where: Location, kind: Kind) -> None:
    """Mark a folder as ours, once it is locked and before anything else is written to it."""
    check_folder(where, kind)
    if not (where / MARKER).exists():
        (where / MARKER).write(_marker_text(kind))


def release(where: Location, kind: Kind) -> None:
    """Give back a folder that holds only the marker. Anything else came after it, and must not stop the next try."""
    if _contents(where) == [MARKER] and (where / MARKER).try_read() == _marker_text(kind):
        where.remove_files([MARKER])


def _described(group: Location) -> str | None:
    """A pattern of the files that one of our tables says it has; None if the group is no table of ours."""
    try:
        chunks = json.loads((group / "zarr.json").try_read() or b"")["attributes"]["contents"]["crc32"]
        return "|".join(
            rf"{re.escape(array)}/(zarr\.json|c/({'|'.join(map(str, range(len(sums))))}))"
            for array, sums in chunks.items()
        )
    except (ValueError, KeyError, TypeError, AttributeError):
        return None


def table_pattern(table: Table) -> str:
    """Matches every file that writing a table can make."""
    return rf"zarr\.json|({'|'.join(array_names(table))})/(zarr\.json|c/\d+)"


def table_files(group: Location, committed_as: Table | None = None) -> list[str]:
    """Our files in a table's folder, its description last.

    If the description is lost, they are known only where a manifest or record says that the table is there.
    """
    pattern = _described(group) or (table_pattern(committed_as) if committed_as else None)
    files = group.files()
    ours = [name for name in files if re.fullmatch(_UNFINISHED, name.rsplit("/", 1)[-1])]
    if pattern:
        ours += [name for name in files if name != "zarr.json" and re.fullmatch(pattern, name)]
        ours += ["zarr.json"] * ("zarr.json" in files)
    return ours


def remove_table(root: Location, path: str, committed_as: Table | None = None) -> bool:
    """Remove our files of a table, and say whether there were any."""
    files = [f"{path}/{name}" for name in table_files(root / path, committed_as)]
    # Naming a lost chunk takes its empty folder along.
    chunks = [name.replace("zarr.json", "c/0") for name in files[:-1] if name.endswith("/zarr.json")]
    lost = [name for name in chunks if root.local and not (root / name).exists()]
    # The description goes last, so that a removal that is cut short can be finished.
    root.remove_files([*files[:-1], *lost])
    root.remove_files(files[-1:])
    return bool(files)


def remove_groups(root: Location, paths: Iterable[str]) -> bool:
    """Remove the files that make these folders Zarr groups, where they are as we write them."""
    files = [f"{path}/zarr.json".lstrip("/") for path in paths]
    ours = [name for name in files if _is_plain_group((root / name).try_read())]
    root.remove_files(ours)
    return bool(ours)


def _is_plain_group(text: bytes | None) -> bool:
    try:
        return {key: value for key, value in json.loads(text or b"").items() if value is not None} == json.loads(
            PLAIN_GROUP
        )
    except (ValueError, AttributeError):
        return False


def remove_matching(root: Location, path: str, pattern: str) -> bool:
    """Remove the working files of a folder whose names, which we made from hashes, match."""
    files = [name for name in (root / path).files() if re.fullmatch(f"{pattern}|{DRAFT}", name)]
    root.remove_files(f"{path}/{name}" for name in files)
    return bool(files)
