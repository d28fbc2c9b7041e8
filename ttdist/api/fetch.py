"""`ttdist.fetch`."""

import re
import sys
from datetime import datetime, timedelta

from ttdist.core.citations import ISC
from ttdist.core.errors import UsageError
from ttdist.core.files import Location, redact
from ttdist.core.types import PathLike
from ttdist.execution.progress import Monitor
from ttdist.formats.dates import parse_time
from ttdist.formats.services.events import ISC_URL, LONGEST_WAIT_S, Asker, Service
from ttdist.formats.services.folder import Folder, Window
from ttdist.store.lock import locked


def _moment(value: int | str, *, is_end: bool) -> datetime:
    if re.fullmatch(r"(1[7-9]|2[01])\d\d", str(value)):
        return datetime(int(value) + is_end, 1, 1)
    try:
        return datetime(1970, 1, 1) + timedelta(seconds=parse_time(str(value))[0] // 10**6)
    except ValueError as error:
        raise UsageError(f"{'end' if is_end else 'start'}: {error}") from None
    except OverflowError:
        raise UsageError(f"{value} is outside the calendar") from None


class Fetched(list[str]):
    """The files of a download. `summary` has the counts of events and empty windows, and the last event's date."""

    summary: dict[str, int | str]


def _outcome(folder: Folder, wanted: Window) -> tuple[Fetched, list[str]]:
    """The files, and what the user must be warned of."""
    windows = folder.held(wanted)
    held = {window: folder.files[window] for window in windows if window in folder.files}
    last = max((contents.last_origin for contents in held.values() if contents.last_origin), default=None)
    files = Fetched(str(folder.where / folder.name(window)) for window in held)
    files.summary = {
        "files with events": len(files),
        "events": sum(contents.events for contents in held.values()),
        "empty windows": len(windows) - len(held),
        "last event": last.date().isoformat() if last else "none",
    }
    warnings = []
    if not held or windows[-1] not in held:
        warnings.append(
            f"the service has no events {f'after {last.date()}' if last else 'in this range'}. A bulletin may run "
            "behind, the ISC's reviewed one by about two years; the same command asks again for the empty windows there"
        )
    if bare := sum(bool(contents.events) and not contents.has_picks for contents in held.values()):
        warnings.append(f"{bare} of {len(held)} replies have events but no picks, and such events cannot be relocated")
    return files, warnings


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
) -> Fetched:
    """Download a bulletin for `ingest`. Only what the folder lacks is asked for, and the time after its last event.

    Args:
        start: The first year, or a date.
        end: The last year, or the date to stop before.
        out: The folder for the files.
        fdsn: The address of an FDSN event service to ask instead of the ISC.
        isc_url: Another address for the ISC's search.
        min_magnitude: Leave out smaller events.
        reviewed: The ISC's reviewed bulletin, or all that it has.
        window_days: Days in one request.
        pause_s: Seconds between requests.
        retries: Retries of one request.
        progress: Show progress on standard error.

    Returns:
        The list of files with events. Its `summary` counts the events and the empty windows.

    Example:
        >>> len(ttdist.fetch("2010-01-01", "2010-01-05", folder / "isc", isc_url=mirror, pause_s=0))
        2
    """
    wanted = Window(_moment(start, is_end=False), _moment(end, is_end=True))
    service = Service("fdsn" if fdsn else "isc", fdsn or isc_url, min_magnitude, reviewed)
    if wanted.start >= wanted.end:
        raise UsageError("the end must follow the start")
    for option, value, least, most in (
        ("window_days", window_days, 0.01, 366),
        ("pause_s", pause_s, 0, LONGEST_WAIT_S),
        ("retries", retries, 0, 10**9),
        ("min_magnitude", min_magnitude or 0, -10, 10),
    ):
        if not least <= value <= most:
            raise UsageError(f"{option} (--{option.replace('_', '-')}) must be from {least} to {most:,}, not {value}")
    if not service.url.startswith(("http://", "https://")):
        raise UsageError("the service's address must start with http:// or https://")
    with Monitor("fetch", quiet=not progress) as monitor, locked(Location.of(out)):
        folder = Folder(Location.of(out), Asker(service, pause_s, int(retries), monitor.say))
        folder.forget_the_end()
        windows = [
            *folder.unfinished(wanted, "early"),
            *folder.missing(wanted, timedelta(seconds=round(window_days * 86400))),
        ]
        monitor.task_done("fetch", 0, len(windows), "windows")
        for done, window in enumerate(windows, 1):
            folder.fetch(window)
            monitor.task_done("fetch", done, len(windows), "windows")
        for window in folder.unfinished(wanted, "open"):
            folder.fetch(window)
        files, warnings = _outcome(folder, wanted)
        monitor.say(", ".join(f"{name}: {value}" for name, value in files.summary.items()))
        monitor.say(f"Please cite the agency behind {redact(fdsn)}" if fdsn else f"Please cite: {ISC}")
    for warning in warnings:
        print(f"ttdist: warning: {warning}", file=sys.stderr)
    return files
