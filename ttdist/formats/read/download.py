"""Copies of remote input files."""

import contextlib
import http.client
import shutil
import tempfile
import urllib.error
import urllib.request
from collections.abc import Iterator
from typing import IO

from ttdist.core.errors import InputError
from ttdist.core.files import Location, redact

TIMEOUT_S = 600


@contextlib.contextmanager
def downloaded(where: Location) -> Iterator[IO[bytes]]:
    """A temporary local copy, which archives need in order to seek."""
    web = where.url.startswith(("http://", "https://"))
    with tempfile.TemporaryFile() as copy:
        try:
            with urllib.request.urlopen(where.url, timeout=TIMEOUT_S) if web else where.open("rb") as remote:
                shutil.copyfileobj(remote, copy)
                if web and remote.length:
                    raise InputError(f"{where}: the download was cut short")
        except http.client.InvalidURL:
            raise InputError(f"{where}: not a usable URL") from None
        except (urllib.error.URLError, http.client.HTTPException) as error:
            raise InputError(f"{where}: {redact(str(error))}") from None
        yield copy
