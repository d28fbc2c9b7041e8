"""`ttdist.status`."""

import time
from typing import Any

from ttdist.core.errors import TtdistError
from ttdist.core.files import Location
from ttdist.core.types import PathLike
from ttdist.execution.heartbeat import last_beat
from ttdist.execution.progress import describe
from ttdist.store.ownership import WORK
from ttdist.store.results import finished


def status(url: PathLike) -> dict[str, Any]:
    """Say how a run stands.

    Args:
        url: The run's `out`.

    Returns:
        Facts by name. `state` is running, waiting for workers, finished, failed, interrupted or dead; the same
        command resumes the last three.

    Example:
        >>> ttdist.status(results)["state"]
        'finished'
    """
    out = Location.of(url)
    beat, done = last_beat(out), finished(out)
    if done and (not beat or beat["state"] == "finished"):
        return {"state": "finished", "pipeline": done.attrs["pipeline"]}
    if not beat:
        raise TtdistError(f"{out} holds no run")
    going = beat["state"] in ("running", "waiting for workers")
    facts = {
        "state": beat["state"],
        "cause": beat.get("cause"),
        "command": beat["title"],
        "progress": describe(beat if going else beat | {"left_s": None, "compiling": False, "workers": 1}),
        "checkpoints": len((out / WORK / "done").names()),
        "last heard": f"{time.time() - beat['time']:.0f} s ago, from process {beat['pid']} on {beat['host']}",
        "dashboard": beat.get("dashboard") if going else None,
        "next": None if going else "the same command resumes it",
    }
    return {name: value for name, value in facts.items() if value is not None}
