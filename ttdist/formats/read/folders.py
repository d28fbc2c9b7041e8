"""The local files that a path or a pattern stands for. Links are followed, and what cannot be reached is an error."""

import fnmatch
import glob
import os
import stat
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

from ttdist.core.errors import InputError


def is_hidden(relative: str) -> bool:
    return any(part.startswith((".", "__MACOSX")) for part in relative.split("/"))


def shown(path: Path) -> str:
    return str(path).encode(errors="replace").decode()


def files_of(pattern: str) -> list[Path]:
    """Sorted by name. A file that several paths lead to comes once, by its own name if that is among them."""
    if not pattern:
        return []
    matches = [Path(pattern)] if os.path.lexists(pattern) else _matches(Path(), Path(pattern).parts)
    paths = []
    for match in sorted(set(matches)):
        folders = _folders(match) if _is_folder(match) else []
        inside = [path for folder in folders for path in _visible(folder) if not _is_folder(path)]
        paths += sorted(inside) if folders else [match]
    chosen: dict[Path, Path] = {}
    for path in paths:
        real = path.resolve()
        if real not in chosen or real == path.absolute():
            chosen[real] = path
    return [path for path in dict.fromkeys(paths) if chosen[path.resolve()] == path]


def _is_folder(path: Path) -> bool:
    try:
        mode = path.stat().st_mode
    except OSError as error:
        link = f"the link to {shown(path.readlink())} cannot be followed: " if os.path.islink(path) else ""
        raise InputError(f"{shown(path)}: {link}{error.strerror}") from None
    if not stat.S_ISDIR(mode) and not stat.S_ISREG(mode):
        raise InputError(f"{shown(path)}: this is a pipe, a socket or a device; save its content as a file")
    return stat.S_ISDIR(mode)


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{shown(folder)}: the folder cannot be read: {error.strerror}") from None


def _visible(folder: Path) -> list[Path]:
    return [path for path in _entries(folder) if not is_hidden(path.name)]


def _folders(top: Path) -> list[Path]:
    """A folder and those below it, each once."""
    found: dict[Path, Path] = {}
    above = top.resolve().parents
    waiting = deque([top])
    while waiting:
        folder = waiting.popleft()
        real = folder.resolve()
        if real in above:
            warnings.warn(f"{shown(folder)}: not followed, as it leads to a folder above {shown(top)}", stacklevel=1)
        elif real not in found:
            found[real] = folder
            for path in filter(_is_folder, _not_files(_visible(folder))):
                # Links wait, so that a folder is known by its own name.
                (waiting.append if path.is_symlink() else waiting.appendleft)(path)
    return list(found.values())


def _not_files(paths: Sequence[Path]) -> list[Path]:
    """Folders, and what cannot be reached and so may be one."""
    return [path for path in paths if os.path.isdir(path) or not os.path.exists(path)]


def _matches(folder: Path, parts: Sequence[str]) -> Iterator[Path]:
    """As `glob`, which passes over unreadable folders and goes round a loop of links."""
    part, rest = parts[0], parts[1:]
    if part == "**":
        found = _folders(folder) if rest else [folder]
    elif glob.has_magic(part):
        entries = _entries(folder) if part.startswith(".") else _visible(folder)
        found = [path for path in entries if fnmatch.fnmatch(path.name, part)]
    else:
        found = [folder / part] if _is_present(folder / part) else []
    if not rest:
        yield from found
        return
    for path in filter(_is_folder, _not_files(found)):
        yield from _matches(path, rest)


def _is_present(path: Path) -> bool:
    try:
        path.lstat()
    except PermissionError as error:
        raise InputError(f"{shown(path.parent)}: the folder cannot be read: {error.strerror}") from None
    except (OSError, ValueError):
        return False
    return True
