"""A run's heartbeat, in its results folder."""

import contextlib
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from typing import Any

import psutil

from ttdist.core.errors import StoreError
from ttdist.core.files import Location, redact
from ttdist.execution.progress import Monitor
from ttdist.store.ownership import WORK, claim, heartbeat_of

_BEAT_S = 2
_DEAD_AFTER_S = 60


def heartbeat_file(out: Location) -> Location:
    return out / WORK / "status.json"


@contextlib.contextmanager
def heartbeat(out: Location, monitor: Monitor) -> Iterator[None]:
    """Keep the job's state in its results folder while it runs, and how it ended if it did not finish."""
    if (other := last_beat(out)) and other["state"] in ("running", "waiting for workers"):
        raise StoreError(f"another run (process {other['pid']} on {other['host']}) is writing {out}")
    claim(out, "results")
    stop = threading.Event()

    def beat(state: str = "running", **more: str) -> None:
        process = {"host": socket.gethostname(), "pid": os.getpid(), "began": psutil.Process().create_time()}
        heartbeat_file(out).write(
            json.dumps(monitor.state | process | more | {"state": state, "time": time.time()}).encode()
        )

    def keep_beating() -> None:
        while not stop.wait(_BEAT_S):
            with contextlib.suppress(Exception):
                beat()

    beat()
    thread = threading.Thread(target=keep_beating, daemon=True)
    thread.start()
    ending = {"state": "finished"}
    try:
        yield
    except BaseException as error:
        ending = (
            {"state": "failed", "cause": redact(str(error))}
            if isinstance(error, Exception)
            else {"state": "interrupted"}
        )
        raise
    finally:
        stop.set()
        thread.join()
        with contextlib.suppress(OSError):
            beat(**ending)


def last_beat(out: Location) -> dict[str, Any] | None:
    if (beat := heartbeat_of(out)) is None:
        return None
    if beat["state"] == "running":
        alive = time.time() - beat["time"] < _DEAD_AFTER_S
        if beat["host"] == socket.gethostname():
            try:
                process = psutil.Process(beat["pid"])
                alive = abs(process.create_time() - beat["began"]) < 2 and process.status() != psutil.STATUS_ZOMBIE
            except psutil.Error:
                alive = False
        beat["state"] = "dead" if not alive else "running" if beat.get("workers", 1) else "waiting for workers"
    return beat
