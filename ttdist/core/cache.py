"""The per-user cache of compiled kernels and time tables."""

import atexit
import contextlib
import functools
import hashlib
import os
import re
import shutil
import tempfile
import time
from pathlib import Path

from ttdist.core.files import DRAFT

_PACKAGE = Path(__file__).parents[1]
# Each folder has its own limit, so that a run through many Earth models does not push the kernels out.
_MOST_BYTES = {"kernels": 50_000_000, "tables": 250_000_000}
# The names of our files and how they begin: a checksum and a pickle, an empty mark, or an archive of time tables.
_OUR_FILES = {
    "kernels": (
        (r"[\w<>]+-[0-9a-f]{24}", rb"(?s).{4}\x80"),
        (r"located-[0-9a-f]{8}|trial-[0-9a-f]{24}", rb"\Z"),
        (DRAFT, rb""),
    ),
    "tables": (
        (r"[0-9a-f]{16}-[0-9a-f]{12,}\.npz", rb"(?s)PK.{28}depths_km\.npy"),
        (DRAFT, rb""),
    ),
}
_LONGEST_SAVE_S = 3600


def _private(path: Path) -> Path | None:
    """Make the folder if need be. The cache holds code, so None if anyone else could write to it."""
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        entry, status = path.lstat(), path.stat()
    except OSError:
        return None
    if not hasattr(os, "getuid"):
        return path
    return path if {entry.st_uid, status.st_uid} <= {os.getuid(), 0} and not status.st_mode & 0o022 else None


@functools.cache
def preferred_dir() -> Path | None:
    """`$TTDIST_CACHE`, or `ttdist` in the user's cache folder. It is read even if it cannot be written."""
    if chosen := os.environ.get("TTDIST_CACHE"):
        with contextlib.suppress(OSError):
            Path(chosen).mkdir(mode=0o700, parents=True, exist_ok=True)
        return Path(chosen)
    if os.path.isabs(base := os.environ.get("XDG_CACHE_HOME", "")):
        return _private(Path(base, "ttdist"))
    home = Path(os.path.expanduser("~"))
    return _private(home / ".cache" / "ttdist") if home.is_absolute() and os.path.isdir(home) else None


def node_dir() -> Path | None:
    """The user's folder under the temporary directory."""
    return _private(Path(tempfile.gettempdir(), f"ttdist-cache-{os.getuid() if hasattr(os, 'getuid') else None}"))


def read_only_dirs() -> list[Path]:
    """The preferred folder, if it is not the one written to."""
    preferred = preferred_dir()
    return [preferred] if preferred and preferred != cache_dir() else []


@functools.cache
def cache_dir() -> Path:
    """The folder to write to: the preferred one, else the node's, else one that ends with this process."""
    for find in (preferred_dir, node_dir):
        if (path := find()) and os.path.isdir(path) and os.access(path, os.W_OK):
            return path
    path = Path(tempfile.mkdtemp(prefix="ttdist-cache-"))
    atexit.register(shutil.rmtree, path, ignore_errors=True)
    return path


def mark_used(file: Path) -> None:
    with contextlib.suppress(OSError):
        os.utime(file)


def _is_ours(file: Path) -> bool:
    """`$TTDIST_CACHE` may name a folder that holds a user's files too."""
    for name, beginning in _OUR_FILES[file.parent.name]:
        if re.fullmatch(name, file.name) and file.is_file() and not file.is_symlink():
            with file.open("rb") as opened:
                if re.match(beginning, opened.read(64)):
                    return True
    return False


def trim(folder: Path) -> None:
    """Remove the drafts that killed processes left, and the files longest unused until the folder is within its limit.

    The newest file stays, however large it is.
    """
    saved: dict[Path, os.stat_result] = {}
    for file in folder.glob("*"):
        # Other processes trim too.
        with contextlib.suppress(OSError):
            if not _is_ours(file):
                continue
            if not re.fullmatch(DRAFT, file.name):
                saved[file] = file.stat()
            elif time.time() - file.stat().st_mtime > _LONGEST_SAVE_S:
                file.unlink()
    total_bytes = sum(status.st_size for status in saved.values())
    for file in sorted(saved, key=lambda file: saved[file].st_mtime)[:-1]:
        if total_bytes > _MOST_BYTES[folder.name]:
            with contextlib.suppress(OSError):
                file.unlink(missing_ok=True)
                total_bytes -= saved[file].st_size


@functools.cache
def package_digest() -> str:
    """Hash all of ttdist's source."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))).hexdigest()[:8]


@functools.cache
def source_digest(module: str) -> str:
    """Hash a module's source with that of every ttdist module it imports, directly or not."""
    sources: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        path = _PACKAGE.joinpath(*name.split(".")[1:]).with_suffix(".py")
        if name in sources or not path.is_file():
            continue
        sources[name] = path.read_bytes()
        for parent, names in re.findall(r"^from (ttdist[\w.]*) import ([^\n]*)", sources[name].decode(), re.M):
            waiting += [parent, *(f"{parent}.{child}" for child in re.findall(r"\w+", names))]
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()[:16]
