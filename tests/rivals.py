"""Commands that reach a folder's lock at one instant."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import ttdist
from ttdist.core.files import Location

_PATIENCE_S = 120


def race(*commands):
    """All find the folder free, and all try for the lock before any goes on. Returns what the only winner gave."""
    meeting, write, in_turn = threading.Barrier(len(commands), timeout=_PATIENCE_S), Location.write, threading.Lock()

    def write_together(file, data, *, create_only=False):
        if not (create_only and ".ttdist-lock" in file.url):
            return write(file, data, create_only=create_only)
        meeting.wait()
        try:
            # Unlike S3, moto does not test for an object and write it in one step.
            with in_turn:
                return write(file, data, create_only=True)
        finally:
            meeting.wait()

    with mock.patch.object(Location, "write", write_together), ThreadPoolExecutor(len(commands)) as pool:
        outcomes = [pool.submit(command) for command in commands]
    errors = [outcome.exception() for outcome in outcomes if outcome.exception()]
    assert len(errors) == len(commands) - 1, errors
    assert all(isinstance(error, ttdist.StoreError) and "another run is writing" in str(error) for error in errors)
    return next(outcome.result() for outcome in outcomes if not outcome.exception())


def die_holding_the_lock(folder):
    code = "import os, sys; from ttdist.core.files import Location; from ttdist.store.lock import locked\n"
    code += "with locked(Location.of(sys.argv[1])): os._exit(0)"
    subprocess.run([sys.executable, "-P", "-c", code, str(folder)], check=True)
