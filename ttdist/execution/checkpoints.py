"""A run's working files and checkpoints."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ttdist.core.files import Location
from ttdist.core.types import Columns
from ttdist.store import ownership, scratch
from ttdist.store.ownership import WORK

# The last endings are those that early releases gave to spills.
_WORKING_FILE = r"[0-9a-f]{24}(\.(solutions|\w+\.spill|thresholds|amplitudes|clock|joint|patches|regions))?"


@dataclass(frozen=True)
class Workspace:
    """A run's working files. Each is named after all that went into it, so a stale one is never found."""

    out: Location
    code: str  # digest of the source, so that another version reuses nothing

    def file(self, name: str) -> Location:
        return self.out / WORK / "files" / name

    def spill_file(self, key: str, name: str) -> Location:
        return self.file(f"{key}.{name}.spill")

    def checkpoint(self, key: str) -> Location:
        return self.out / WORK / "done" / key

    def key(self, *parts: Any) -> str:
        return scratch.fingerprint(self.code, *parts)

    def share(self, arrays: Columns) -> str:
        """Save arrays for tasks to load, and return the name."""
        name = scratch.fingerprint(arrays)
        scratch.save(self.file(name), arrays)
        return name

    def shared(self, name: str) -> Columns:
        return _load_shared(self.file(name))

    def load(self, name: str) -> Columns:
        """As `shared`, for arrays that are too large or too rarely needed to keep in memory."""
        return scratch.load(self.file(name))

    def once(self, key: str, compute: Callable[[], Columns], whole: Callable[[Columns], bool] | None = None) -> Columns:
        """The checkpoint of that key, computed and saved if there is none or the files it names are not `whole`."""
        arrays = scratch.try_load(self.checkpoint(key))
        if arrays is None or (whole and not whole(arrays)):
            arrays = compute()
            scratch.save(self.checkpoint(key), arrays)
        return arrays

    def clear(self, kept_keys: set[str]) -> None:
        """Remove the working files, but for some checkpoints and their files. Checkpoints go first."""
        others = f"(?!{'|'.join(kept_keys)})" if kept_keys else ""
        for folder in ("done", "files"):
            ownership.remove_matching(self.out, f"{WORK}/{folder}", others + _WORKING_FILE)


def call_identity(function: Callable[..., Any]) -> list[Any]:
    """All that tells one function, bound or not, from another, for a checkpoint's key."""
    call = functools.partial(function)
    return [call.func.__module__, call.func.__qualname__, call.args, call.keywords]


@functools.lru_cache(maxsize=6)
def _load_shared(where: Location) -> Columns:
    return scratch.load(where)
