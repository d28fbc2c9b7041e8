"""The lock by which one command at a time writes a folder.

A lock is a numbered file that names its process. No storage can replace a file on condition that it is unchanged, so a
dead process's lock is taken over by creating the next number, which only one of several rivals can do.
"""

import contextlib
import json
import os
import re
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import psutil

from ttdist.core.errors import StoreError
from ttdist.core.files import Location

_PREFIX = ".ttdist-lock-"
LOCK = rf"{re.escape(_PREFIX)}\d+"
_RENEW_S = 5
_DEAD_AFTER_S = 60
_FILLED_WITHIN_S = 0.5
_KEYS = {"host", "pid", "began", "time", "token"}
# Of the locks that this process holds. One that it failed to remove must not shut it out.
_our_tokens: set[str] = set()

Holder = Mapping[str, Any]


def _realm() -> str:
    """Within which a process can be looked up: containers may share a host's name, and users may be hidden."""
    try:
        return f"{os.readlink('/proc/self/ns/pid')} {os.getuid()}"
    except OSError:
        return ""


def _is_visible(sign: Holder) -> bool:
    return sign["host"] == socket.gethostname() and sign.get("realm", _realm()) == _realm()


def sign_of_life() -> dict[str, Any]:
    """Which process this is, and the time."""
    return {
        "host": socket.gethostname(),
        "realm": _realm(),
        "pid": os.getpid(),
        "began": psutil.Process().create_time(),
        "time": time.time(),
    }


def is_alive(sign: Holder) -> bool:
    """A process that can be seen from here is looked up. Any other must have given a sign lately."""
    if not _is_visible(sign):
        return time.time() - sign["time"] < _DEAD_AFTER_S
    try:
        process = psutil.Process(sign["pid"])
        return abs(process.create_time() - sign["began"]) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def busy(where: Location, holder: Holder | None) -> StoreError:
    who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
    return StoreError(f"another run is writing {where}{who}; retry when it has ended")


@contextlib.contextmanager
def repeating(action: Callable[[], None], every_s: float) -> Iterator[None]:
    """Do something again and again in the background, even if it fails at times."""
    stop = threading.Event()

    def repeat() -> None:
        while not stop.wait(every_s):
            with contextlib.suppress(Exception):
                action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _holder(file: Location) -> Holder | None:
    text = file.try_read()
    if text == b"":
        # Without hard links, a file is empty for a moment while it is being created.
        time.sleep(_FILLED_WITHIN_S)
        text = file.try_read()
    try:
        holder = json.loads(text or b"")
    except ValueError:
        return None
    return holder if isinstance(holder, dict) and holder.keys() >= _KEYS else None


def _locks(where: Location) -> dict[str, Holder | None]:
    return {name: _holder(where / name) for name in where.names() if re.fullmatch(LOCK, name)}


def _is_held(holder: Holder) -> bool:
    if _is_visible(holder) and holder["pid"] == os.getpid():
        return holder["token"] in _our_tokens
    return is_alive(holder)


def _refuse_held(where: Location, locks: Mapping[str, Holder | None]) -> None:
    for holder in filter(None, locks.values()):
        if _is_held(holder):
            raise busy(where, holder)


def check_free(where: Location) -> None:
    """Refuse a folder that a command is writing."""
    _refuse_held(where, _locks(where))


def check_not_taken_over(where: Location) -> None:
    """Another machine takes the lock of a command that was suspended for long. That command must then give way."""
    locks = _locks(where).items()
    _refuse_held(where, {name: holder for name, holder in locks if holder and holder["token"] not in _our_tokens})
    if not any(holder and holder["token"] in _our_tokens for _, holder in locks):
        raise StoreError(f"this command lost its lock on {where}, so another may have written there; run it again")


@contextlib.contextmanager
def locked(where: Location) -> Iterator[None]:
    """Be the only command that writes a folder, or raise StoreError. The folder is made if need be."""
    if where.local:
        if where.is_file():
            raise StoreError(f"{where} is a file; choose a folder")
        os.makedirs(where.url, exist_ok=True)
    earlier = _locks(where)
    _refuse_held(where, earlier)
    number = 1 + max((int(name.removeprefix(_PREFIX)) for name in earlier), default=0)
    name = f"{_PREFIX}{number}"
    token = uuid.uuid4().hex

    def text() -> bytes:
        return json.dumps(sign_of_life() | {"token": token}).encode()

    def is_ours() -> bool:
        return token.encode() in ((where / name).try_read() or b"")

    def renew() -> None:
        if is_ours():
            (where / name).write(text())

    _our_tokens.add(token)
    try:
        with contextlib.suppress(FileExistsError):
            (where / name).write(text(), create_only=True)
        others = _locks(where)
        holder = others.pop(name, None)
        if not holder or holder["token"] != token:
            raise busy(where, holder)
        # Numbers are used again, so a rival that looked at another moment may hold another one.
        _refuse_held(where, others)
        where.remove_files(stale for stale, dead in others.items() if dead or (where / stale).try_read() == b"")
        with repeating(renew, _RENEW_S):
            yield
    finally:
        try:
            with contextlib.suppress(OSError):
                if is_ours():
                    where.remove_files([name])
        finally:
            _our_tokens.discard(token)


def remove_dead_locks(where: Location) -> None:
    if any(re.fullmatch(LOCK, name) for name in where.names()):
        with contextlib.suppress(StoreError, OSError), locked(where):
            pass
