"""The numbered manifests that say what a store holds. Readers trust nothing else."""

import json
import re
import time
import uuid
from dataclasses import asdict, dataclass, field
from typing import Any

from ttdist.core.errors import StoreError
from ttdist.core.files import Location
from ttdist.store.scratch import fingerprint
from ttdist.tables.schema import FORMAT_VERSION


@dataclass(frozen=True)
class EventPartition:
    """Whole events. Its files never change: `dropped` rows were repeats or were revised, `renamed` ids clashed."""

    name: str
    checksums: dict[str, str]
    events: int
    arrivals: int
    first_key: int = 0
    dropped: list[int] = field(default_factory=list)
    dropped_arrivals: int = 0
    renamed: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class SelectedPartition(EventPartition):
    """A partition as a view sees it, with only some stations' readings. It is never written to a manifest."""

    stations: tuple[str, ...] = ()


@dataclass(frozen=True)
class StationPartition:
    """One ingest's readings at the stations whose codes hash into `buckets` (first, last + 1)."""

    name: str
    checksum: str
    arrivals: int
    buckets: list[int]


@dataclass(frozen=True)
class Manifest:
    store_id: str = field(default_factory=lambda: uuid.uuid4().hex)
    version: int = 0
    next_key: int = 0
    by_event: list[EventPartition] = field(default_factory=list)
    by_station: list[StationPartition] = field(default_factory=list)
    tables: dict[str, list[str]] = field(default_factory=dict)  # table: [name, checksum]
    simulated: bool = False
    format_version: int = FORMAT_VERSION

    @property
    def state(self) -> str:
        """A hash of what the store holds. Copies that have grown apart share an id and a version, but not this."""
        events = [(entry.checksums, entry.dropped, entry.renamed) for entry in self.by_event]
        return fingerprint(events, {table: checksum for table, (_, checksum) in self.tables.items()})


def seal(record: dict[str, Any]) -> bytes:
    """A record as JSON, with the format version and its own checksum."""
    record = {name: value for name, value in record.items() if name != "format_version"}
    return json.dumps({"format_version": FORMAT_VERSION, **record, "checksum": fingerprint(record)}).encode()


def unseal(where: Location, remedy: str) -> dict[str, Any]:
    text = where.read()
    if not text:
        # Without hard links, a file is empty for a moment while it is being committed.
        time.sleep(0.5)
        text = where.read()
    try:
        record = json.loads(text)
        if (version := record.pop("format_version")) > FORMAT_VERSION:
            raise StoreError(
                f"{where} has format version {version}, newer than this ttdist reads ({FORMAT_VERSION}): upgrade ttdist"
            )
        if record.pop("checksum") == fingerprint(record):
            return record | {"format_version": version}
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise StoreError(f"{where} is damaged; {remedy}")


def _names(store: Location) -> list[str]:
    return [name for name in (store / "manifests").names() if re.fullmatch(r"\d{8}\.json", name)]


def _read(where: Location) -> Manifest:
    record = unseal(where, "remove that file to give up its version, and ingest the bulletins of that version again")
    record["by_event"] = [EventPartition(**entry) for entry in record["by_event"]]
    record["by_station"] = [StationPartition(**entry) for entry in record["by_station"]]
    return Manifest(**record)


def latest(store: Location) -> Manifest | None:
    """The newest manifest, or None where no store has been committed."""
    names = _names(store)
    return _read(store / "manifests" / names[-1]) if names else None


def history(store: Location, since: int = 0) -> list[Manifest]:
    """Every manifest that has not been retired, oldest first."""
    files = [store / "manifests" / name for name in _names(store) if int(name[:8]) >= since]
    return [_read(file) for file in files if file.read()]


def version_of(store: Location, version: int) -> Manifest | None:
    """One manifest, or None if it was retired or never written."""
    file = store / "manifests" / f"{version:08d}.json"
    return _read(file) if file.try_read() else None


def retire(store: Location, manifest: Manifest) -> None:
    """Empty an old manifest. Its file stays, so that a slow writer cannot commit under its number."""
    (store / "manifests" / f"{manifest.version:08d}.json").write(b"")


def commit(store: Location, manifest: Manifest) -> None:
    try:
        (store / "manifests" / f"{manifest.version:08d}.json").write(seal(asdict(manifest)), create_only=True)
    except FileExistsError:
        raise StoreError(f"{store} was changed by another command meanwhile; nothing was stored, so retry") from None
