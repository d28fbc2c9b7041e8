"""Locks by which one process of a node compiles a kernel while the others wait for it.

They are on the node's own disk and end with their process. Without one, a kernel is merely compiled twice.
"""

import contextlib
import hashlib
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from ttdist.core.cache import cache_dir, node_dir

if sys.platform != "win32":
    import fcntl

# The holder may have been suspended.
_LONGEST_WAIT_S = 240.0
_POLL_S = 0.1


def _folder() -> Path | None:
    node = node_dir() if sys.platform != "win32" else None
    return node and node / "locks" / hashlib.sha256(os.fsencode(cache_dir().resolve())).hexdigest()[:16]


def _take(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@contextlib.contextmanager
def turn_to_compile(name: str) -> Iterator[None]:
    """Wait until no other process is compiling this kernel, or for `_LONGEST_WAIT_S`."""
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError):
            if folder := _folder():
                folder.mkdir(parents=True, exist_ok=True)
                descriptor = held.enter_context((folder / name).open("ab")).fileno()
                deadline = time.monotonic() + _LONGEST_WAIT_S
                while not (taken := _take(descriptor, fcntl.LOCK_EX)) and time.monotonic() < deadline:
                    time.sleep(_POLL_S)
                if taken:
                    # Closing would not be enough if a forked child shared the descriptor.
                    held.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)
        yield


def is_compiling() -> bool:
    """Whether any process of this node, this one included, is compiling into our cache."""
    folder = _folder()
    for path in folder.glob("*") if folder else ():
        with contextlib.suppress(OSError), path.open("rb") as file:
            if not _take(file.fileno(), fcntl.LOCK_SH):
                return True
    return False
