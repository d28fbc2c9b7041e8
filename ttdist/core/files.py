"""Files at a local path or any fsspec URL."""

import contextlib
import os
import posixpath
import re
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from ttdist.core.errors import UsageError

DRAFT = r"\.draft-[0-9a-f]{32}"
TABLE_ENDING = r"\.(?:tvel|nd|csv|tsv|txt|dat|xlsx|parquet|gz|bz2|xz|zip)"
_CONFLICT_WAITS_S = (0.2, 1.0, 0.0)
_SAME_SCHEMES = {"s3a": "s3", "gcs": "gs", "abfs": "az"}


def is_url(text: str) -> bool:
    return "://" in text and not text.startswith("file://")


def may_be_results(text: str) -> bool:
    """Whether a path or URL that may name either results or a table is a folder, or a URL without a table's ending."""
    if not is_url(text):
        return os.path.isdir(os.path.expanduser(text.removeprefix("file://")))
    return not re.search(rf"{TABLE_ENDING}\s*(?:$|[?+])", text, re.I)


def redact(text: str) -> str:
    """Remove the user, password and query, which may hold credentials, from every URL in a text."""
    # The limits keep the search linear in the length of the text.
    text = re.sub(r"(?<=://)[^\s/@:]{0,512}+(:[^\s@]{0,2048}+)?@", "", text)
    return re.sub(r"(://[^\s?]{0,2048}+)\?[^\s'\"]*[^\s'\":,]", r"\1", text)


@dataclass(frozen=True, repr=False)
class Location:
    """An absolute path or a URL. It pickles as its text and prints without credentials."""

    url: str

    @classmethod
    def of(cls, where: "str | os.PathLike[str] | Location") -> "Location":
        if isinstance(where, Location):
            return where
        text = os.fspath(where)
        if not text:
            raise UsageError("the path is empty")
        if re.match(r"(s3a?|gc?s|az)://[^/@:]*:\S*@", text):
            raise UsageError(
                f"{redact(text)}: give credentials in the environment or the service's own files, not in the URL"
            )
        if is_url(text):
            return cls(text.rstrip("/"))
        return cls(os.path.abspath(os.path.expanduser(text.removeprefix("file://"))))

    def __str__(self) -> str:
        return redact(self.url)

    __repr__ = __str__

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}")

    @property
    def local(self) -> bool:
        return not is_url(self.url)

    def path_in(self, other: "Location") -> str | None:
        """This path relative to another once links are followed: empty if they are the same, None if it is outside.

        Neither need exist. Those that do are compared as files, so hard links and second mounts count too.
        """
        if self.local != other.local:
            return None
        if not self.local:
            inner, outer = _plain_url(self.url), _plain_url(other.url)
            return inner[len(outer) + 1 :] if f"{inner}/".startswith(f"{outer}/") else None
        path, folder = Path(os.path.realpath(self.url)), Path(os.path.realpath(other.url))
        for above in (path, *path.parents):
            if above == folder or _is_same_file(above, folder):
                return "/".join(path.relative_to(above).parts)
        return None

    def resolve(self) -> tuple[Any, str]:
        """The fsspec file system and the path in it."""
        import fsspec

        if self.local:
            return fsspec.filesystem("file"), self.url
        try:
            fs, path = fsspec.core.url_to_fs(self.url)
        except ImportError:
            scheme = self.url.split("://")[0]
            package = {"s3": "s3fs", "gs": "gcsfs", "az": "adlfs", "abfs": "adlfs"}.get(scheme, "aiohttp")
            raise UsageError(f"{self}: {scheme} URLs need a package: pip install {package}") from None
        except ValueError as error:
            raise UsageError(f"{self}: {redact(str(error))}") from None
        # Other processes write here, so a remembered listing may be stale.
        fs.invalidate_cache()
        return fs, path

    def exists(self) -> bool:
        fs, path = self.resolve()
        return bool(fs.exists(path))

    def is_file(self) -> bool:
        fs, path = self.resolve()
        return bool(fs.isfile(path))

    def names(self) -> list[str]:
        """The sorted names in this folder; none if it does not exist."""
        fs, path = self.resolve()
        try:
            entries = fs.ls(path, detail=False)
        except FileNotFoundError:
            return []
        # An object store may list the empty object that stands for the folder itself.
        return sorted({entry.rstrip("/").rsplit("/", 1)[-1] for entry in entries if entry != f"{path.rstrip('/')}/"})

    def files(self) -> list[str]:
        """The path of every file below this folder, relative to it. Links to folders are not followed."""
        if self.local:
            found = (Path(folder, name) for folder, _, names in os.walk(self.url) for name in names)
            return sorted(path.relative_to(self.url).as_posix() for path in found)
        fs, path = self.resolve()
        below = f"{path.rstrip('/')}/"
        keys = (key for key in fs.find(path) if key.startswith(below) and not key.endswith("/"))
        return sorted(key.removeprefix(below) for key in keys)

    def try_read(self) -> bytes | None:
        """The content, or None if there is no such file."""
        try:
            return self.read()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def read(self, start: int | None = None, end: int | None = None) -> bytes:
        fs, path = self.resolve()
        return b"" if end is not None and start == end else fs.cat_file(path, start=start, end=end)

    def read_many(self, names: Iterable[str]) -> list[bytes]:
        """Some files of this folder, at once where the storage allows."""
        fs, path = self.resolve()
        paths = [f"{path.rstrip('/')}/{name}" for name in names]
        contents = fs.cat_ranges(paths, [None] * len(paths), [None] * len(paths))
        if failures := [content for content in contents if isinstance(content, Exception)]:
            raise failures[0]
        return contents

    def open(self, mode: str) -> Any:
        fs, path = self.resolve()
        if self.local and "w" in mode:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
        return fs.open(path, mode)

    def write(self, data: bytes | memoryview, *, create_only: bool = False) -> None:
        """Write whole or not at all. With `create_only`, durably, and FileExistsError if it is already there."""
        if not self.local:
            fs, remote = self.resolve()
            if create_only:
                _create_object(fs, remote, bytes(data))
            else:
                fs.pipe_file(remote, bytes(data))
            return
        path = Path(self.url)
        path.parent.mkdir(parents=True, exist_ok=True)
        with _draft_of(path) as draft:
            draft.write_bytes(data)
            if create_only:
                _flush(draft)
                _create_from(draft, path)
                _flush(path.parent)
            else:
                draft.replace(path)

    @contextlib.contextmanager
    def writing(self) -> Iterator[IO[bytes]]:
        """A file to write, which takes this name only once it is complete."""
        path = Path(self.url)
        if not self.local:
            with tempfile.TemporaryFile() as copy:
                yield copy
                copy.seek(0)
                with self.open("wb") as remote:
                    shutil.copyfileobj(copy, remote)
        elif path.exists() and not path.is_file():
            with path.open("wb") as device:
                yield device
        elif not path.parent.is_dir():
            raise UsageError(f"the folder {path.parent} does not exist")
        else:
            path = path.resolve()
            with _draft_of(path) as draft:
                with draft.open("wb") as file:
                    yield file
                draft.replace(path)

    def flush(self) -> None:
        """Force a local folder's files onto the disk, which Zarr does not do."""
        if self.local:
            for path in Path(self.url).rglob("*"):
                # A user's file there may be unreadable, or a broken link.
                with contextlib.suppress(PermissionError, FileNotFoundError):
                    _flush(path)

    def remove_files(self, names: Iterable[str]) -> None:
        """Remove these files of the folder, and the folders in between that this leaves empty; never this folder.

        There is no way to remove a whole tree, for a user may have put a file anywhere in it.
        """
        names = list(names)
        if not self.local:
            fs, path = self.resolve()
            keys = [f"{path.rstrip('/')}/{name}" for name in names]
            # `rm` removes many objects in one request, but takes some characters for a pattern.
            if keys and not re.search(r"[*?[]", "".join(keys)):
                with contextlib.suppress(FileNotFoundError):
                    fs.rm(keys, recursive=False)
                    return
            for key in keys:
                with contextlib.suppress(FileNotFoundError):
                    fs.rm_file(key)
            return
        for name in names:
            with contextlib.suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
                Path(self.url, name).unlink()
        for folder in sorted({parent for name in names for parent in Path(name).parents[:-1]}, reverse=True):
            with contextlib.suppress(OSError):
                Path(self.url, folder).rmdir()


def _plain_url(url: str) -> str:
    scheme, _, path = redact(url).partition("://")
    return f"{_SAME_SCHEMES.get(scheme, scheme)}://{posixpath.normpath(path.lstrip('/'))}"


def _is_same_file(one: Path, other: Path) -> bool:
    try:
        # Some mounts give every file the number 0.
        return one.samefile(other) and one.stat().st_ino != 0
    except OSError:
        return False


def _create_object(fs: Any, key: str, data: bytes) -> None:
    """Object stores answer 412 to the loser of two rival writes, or 409 to either while both are under way."""
    for wait_s in _CONFLICT_WAITS_S:
        try:
            fs.pipe_file(key, data, mode="create")
            return
        except OSError as error:
            status = getattr(error.__cause__, "response", {}).get("ResponseMetadata", {}).get("HTTPStatusCode")
            if status == 412:
                break
            if status != 409:
                raise
        time.sleep(wait_s)
    raise FileExistsError(key)


def _create_from(draft: Path, path: Path) -> None:
    try:
        os.link(draft, path)
    except FileExistsError:
        raise
    except OSError:
        # exFAT and many SMB and FUSE mounts have no hard links. The name is claimed, then filled in one step.
        path.touch(exist_ok=False)
        try:
            draft.replace(path)
        except BaseException:
            if draft.exists():
                path.unlink()
            raise


@contextlib.contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    """A name beside `path`, under which nothing is left afterwards."""
    draft = path.with_name(f".draft-{uuid.uuid4().hex}")
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def _flush(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError:
            # Some mounts cannot flush a folder.
            if not path.is_dir():
                raise
        finally:
            os.close(descriptor)
