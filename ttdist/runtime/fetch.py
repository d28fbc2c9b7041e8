"""`ttdist.fetch`."""

import json
import re
from datetime import datetime, timedelta

from ttdist._files import Location, redact
from ttdist._types import PathLike
from ttdist.errors import StoreError, UsageError
from ttdist.formats.dates import parse_time
from ttdist.formats.fetch import ISC_URL, Fetcher, Service
from ttdist.runtime.progress import Monitor
from ttdist.runtime.references import ISC


def _moment(value: int | str, *, is_end: bool) -> datetime:
    if re.fullmatch(r"(1[7-9]|2[01])\d\d", str(value)):
        return datetime(int(value) + is_end, 1, 1)
    try:
        return datetime(1970, 1, 1) + timedelta(seconds=parse_time(str(value))[0] // 10**6)
    except ValueError as error:
        raise UsageError(str(error)) from None


def fetch(
    start: int | str,
    end: int | str,
    out: PathLike,
    *,
    fdsn: str | None = None,
    isc_url: str = ISC_URL,
    min_magnitude: float | None = None,
    reviewed: bool = True,
    window_days: float = 2.0,
    pause_s: float = 3.0,
    retries: int = 8,
    progress: bool = False,
) -> list[str]:
    """Download a bulletin into a folder for `ingest`, and return its files. The same call resumes.

    `start` and `end` are years (both included) or dates (up to the start of `end`). The source is the ISC, or the
    FDSN event service at the address `fdsn`.
    """
    first, last, folder = _moment(start, is_end=False), _moment(end, is_end=True), Location.of(out)
    service = Service("fdsn" if fdsn else "isc", fdsn or isc_url, min_magnitude, reviewed)
    if first >= last or not 0.01 <= window_days <= 366 or pause_s < 0 or retries < 0:
        raise UsageError(
            "the end must follow the start, a window lasts 0.01 to 366 days, and pause and retries are at least 0"
        )
    if not service.url.startswith(("http://", "https://")):
        raise UsageError("the service's address must start with http:// or https://")
    query, record = json.dumps(vars(service) | {"url": redact(service.url)}).encode(), folder / ".query.json"
    if record.exists() and record.read() != query:
        raise StoreError(f"{folder} holds the answers to another query; choose another --out")
    record.write(query)
    step = timedelta(seconds=round(window_days * 86400))
    count, files = -((first - last) // step), []
    with Monitor("fetch", quiet=not progress) as monitor:
        fetcher = Fetcher(service, folder, pause_s, retries, monitor.say)
        monitor.task_done("fetch", 0, count, "windows")
        for at in range(count):
            files += fetcher.fetch(first + at * step, min(last, first + (at + 1) * step))
            monitor.task_done("fetch", at + 1, count, "windows")
        monitor.say(f"Please cite the agency behind {redact(fdsn)}" if fdsn else f"Please cite: {ISC}")
    return [str(folder / name) for name in files]
