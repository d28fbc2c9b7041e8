"""Compressing what is written."""

import bz2
import contextlib
import gzip
import lzma
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import IO, Any

PACKED_ENDINGS = (".gz", ".bz2", ".xz", ".zip")


@contextlib.contextmanager
def packed(file: IO[bytes], name: PurePosixPath) -> Iterator[Any]:
    """A file whose content reaches `file` compressed as the ending of `name` says, or else unchanged."""
    ending = name.suffix.lower()
    if ending == ".gz":
        with gzip.GzipFile("", "wb", 6, file, mtime=0) as packer:
            yield packer
    elif ending in (".bz2", ".xz"):
        with bz2.BZ2File(file, "wb") if ending == ".bz2" else lzma.LZMAFile(file, "wb") as stream:
            yield stream
    elif ending == ".zip":
        # Parquet's writer asks for its position, which a member of an archive cannot tell.
        with tempfile.TemporaryFile() as plain:
            yield plain
            plain.seek(0)
            with (
                zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive,
                archive.open(name.stem, "w", force_zip64=True) as member,
            ):
                shutil.copyfileobj(plain, member)
    else:
        yield file
