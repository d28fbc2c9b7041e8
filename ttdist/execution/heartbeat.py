"""A run's heartbeat, in its results folder."""

import contextlib
import json
from collections.abc import Iterator
from typing import Any

from ttdist.core.files import Location, redact
from ttdist.execution.progress import Monitor
from ttdist.store.lock import busy, is_alive, repeating, sign_of_life
from ttdist.store.ownership import WORK, claim, heartbeat_of

_BEAT_S = 2


def heartbeat_file(out: Location) -> Location:
    return out / WORK / "status.json"


@contextlib.contextmanager
def heartbeat(out: Location, monitor: Monitor) -> Iterator[None]:
    """Keep the job's state in its locked results folder while it runs, and how it ended if it did not finish."""
    # Runs of early releases take no lock.
    if (other := last_beat(out)) and other["state"] in ("running", "waiting for workers"):
        raise busy(out, other)
    claim(out, "results")

    def beat(state: str = "running", **more: str) -> None:
        heartbeat_file(out).write(json.dumps(monitor.state | sign_of_life() | more | {"state": state}).encode())

    beat()
    ending = {"state": "finished"}
    try:
        with repeating(beat, _BEAT_S):
            yield
    except BaseException as error:
        ending = (
            {"state": "failed", "cause": redact(str(error))}
            if isinstance(error, Exception)
            else {"state": "interrupted"}
        )
        raise
    finally:
        with contextlib.suppress(OSError):
            beat(**ending)


def last_beat(out: Location) -> dict[str, Any] | None:
    if (beat := heartbeat_of(out)) is None:
        return None
    if beat["state"] == "running":
        if not is_alive(beat):
            beat["state"] = "dead"
        elif not beat.get("workers", 1):
            beat["state"] = "waiting for workers"
    return beat
