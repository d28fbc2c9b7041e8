"""One change of a store, and the removal of what no manifest names."""

import contextlib
import re
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field

from ttdist.core.errors import StoreError
from ttdist.core.files import Location
from ttdist.store import ownership
from ttdist.store.lock import locked, remove_dead_locks
from ttdist.store.manifest import Manifest, commit, history, latest, retire
from ttdist.store.ownership import TRANSACTION
from ttdist.store.partitions import EVENT_TABLES
from ttdist.store.tables import ensure_group
from ttdist.tables.schema import STORE

_FOLDERS = ("by_event", "by_station", "stations", "rejects", "merged_ids")
_PARTITION = rf"{TRANSACTION}-[0-9a-f]{{10}}"
_WORKING_FILE = rf"(unpacked|truth)-\d+|({_PARTITION}|readings-[0-9a-f]{{10}})(\.names)?"


@dataclass
class Transaction:
    """All that a change writes starts with `prefix`, and counts only once committed."""

    store: Location
    before: Manifest
    prefix: str = field(default_factory=lambda: f"{int(time.time())}-{uuid.uuid4().hex[:8]}")

    @property
    def work(self) -> Location:
        return self.store / "work" / self.prefix

    @property
    def marker(self) -> Location:
        """Shows that the working files are ours, and tells workers that they see the same store."""
        return self.work / "started"

    def commit(self, after: Manifest) -> None:
        commit(self.store, after)


def _make_groups(store: Location) -> None:
    for group in (store, *(store / name for name in _FOLDERS[:-1])):
        ensure_group(group)


@contextlib.contextmanager
def transaction(store: Location) -> Iterator[Transaction]:
    """The only change of a store that is under way. Not even a lock is written to a folder that is not ours."""
    ownership.check_folder(store, "store")
    with locked(store), _tidied_afterwards(store) as change:
        yield change


@contextlib.contextmanager
def _tidied_afterwards(store: Location) -> Iterator[Transaction]:
    """Whatever happens inside, remove afterwards the files of this change that no manifest names."""
    ownership.claim(store, "store")
    change = Transaction(store, latest(store) or Manifest())
    try:
        change.marker.write(b"")
        _make_groups(store)
        yield change
    finally:
        with contextlib.suppress(OSError, StoreError):
            named = set().union(*map(_named, history(store, since=change.before.version + 1)))
            for path in _partitions(store):
                if path.split("/")[1].startswith(change.prefix) and path not in named:
                    _remove_partition(store, path, once_named=False)
            _remove_work(store, change.prefix)
            if not ownership.transactions(store) and latest(store) is None:
                ownership.remove_groups(store, [*_FOLDERS, ""])
                ownership.release(store, "store")


def _named(manifest: Manifest) -> set[str]:
    return {
        *(f"by_event/{entry.name}" for entry in manifest.by_event),
        *(f"by_station/{entry.name}" for entry in manifest.by_station),
        *(f"{table}/{name}" for table, (name, _) in manifest.tables.items()),
    }


def _partitions(store: Location) -> list[str]:
    return [
        f"{folder}/{name}" for folder in _FOLDERS for name in (store / folder).names() if re.fullmatch(_PARTITION, name)
    ]


def _remove_partition(store: Location, path: str, *, once_named: bool) -> bool:
    folder = path.split("/")[0]
    if folder != "by_event":
        table = STORE["station_arrivals" if folder == "by_station" else folder]
        return ownership.remove_table(store, path, table if once_named else None)
    removed = [
        ownership.remove_table(store, f"{path}/{name}", STORE[name] if once_named else None) for name in EVENT_TABLES
    ]
    return any([*removed, ownership.remove_table(store, path), ownership.remove_groups(store, [path])])


def _remove_work(store: Location, prefix: str) -> bool:
    return any([ownership.remove_matching(store, f"work/{prefix}", pattern) for pattern in (_WORKING_FILE, "started")])


def remove_unnamed(store: Location, *, old_versions: bool, begun_before_s: float) -> list[str]:
    """Remove the partitions and working files of changes begun before a Unix time, unless a manifest names them."""
    versions = history(store)
    once_named = set().union(*map(_named, versions))
    named = _named(versions[-1]) if old_versions else once_named
    if old_versions:
        for manifest in versions[:-1]:
            retire(store, manifest)
    removed = []
    for path in _partitions(store):
        due = path in once_named or int(path.split("/")[1].split("-")[0]) <= begun_before_s
        if path not in named and due and _remove_partition(store, path, once_named=path in once_named):
            removed.append(path)
    for prefix in (store / "work").names():
        if re.fullmatch(TRANSACTION, prefix) and int(prefix[:10]) <= begun_before_s and _remove_work(store, prefix):
            removed.append(f"work/{prefix}")
    remove_dead_locks(store)
    return removed
