"""How many readings a job has, which decides whether it needs a cluster."""

from collections.abc import Sequence
from typing import Any

from ttdist.store.manifest import Manifest

_BYTES_A_READING = 120
_PACKED_BYTES_A_READING = 12
_PACKED = (".gz", ".tgz", ".bz2", ".xz", ".zip", ".zst", ".parquet")


def stored_readings(manifest: Manifest | None) -> int:
    return sum(entry.arrivals for entry in manifest.by_event) if manifest else 0


def given_readings(sources: Sequence[Any], bulletins: Sequence[Any]) -> float:
    """An estimate for files and bulletins in memory. A remote file of unknown size counts as large."""
    if any(not source.where.local and not source.size for source in sources):
        return float("inf")
    return sum(len(bulletin.arrivals) for bulletin in bulletins) + sum(
        source.size / (_PACKED_BYTES_A_READING if source.name.lower().endswith(_PACKED) else _BYTES_A_READING)
        for source in sources
    )
