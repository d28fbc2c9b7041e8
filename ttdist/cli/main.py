"""The `ttdist` command: its subcommands, and how errors end it."""

import logging
import os
import signal
import sys
import threading
import warnings
from typing import Annotated, Any

import typer

from ttdist.cli import comparing, inspecting, maintaining, processing
from ttdist.cli.options import warn
from ttdist.core.collector import spare_the_collector
from ttdist.core.errors import TtdistError, UsageError
from ttdist.core.version import __version__
from ttdist.execution.local_worker import ONE_THREAD

# Their errors mean missing credentials or a service out of reach, not a fault of ours.
_STORAGE_LIBRARIES = ("botocore", "aiobotocore", "aiohttp", "gcsfs", "google", "azure", "fsspec")

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (*processing.COMMANDS, *inspecting.COMMANDS, *comparing.COMMANDS, *maintaining.COMMANDS):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"ttdist {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Relocated catalogues, travel-time curves and Earth models from earthquake bulletins, on Dask."""


def _interrupt_again(lost: Any) -> None:
    """Python drops a Ctrl-C that arrives inside a finaliser, and Dask's futures have one."""
    if isinstance(lost.exc_value, KeyboardInterrupt):
        threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGTERM)).start()
    else:
        sys.__unraisablehook__(lost)


def main() -> None:
    """Exit with 0 when done, 1 on failure and 2 on wrong usage."""
    # A batch system's TERM should clean up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.unraisablehook = _interrupt_again
    if not os.environ.get("TTDIST_DEBUG"):
        # Dask's event loop would repeat, with tracebacks, the failures that we report in a line.
        for name in ("asyncio", "tornado.application"):
            logging.getLogger(name).disabled = True
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
    spare_the_collector()
    os.environ.update(ONE_THREAD)
    try:
        app(prog_name="ttdist")
    except Exception as error:
        storage = type(error).__module__.split(".")[0] in _STORAGE_LIBRARIES
        if os.environ.get("TTDIST_DEBUG") or not (storage or isinstance(error, TtdistError | OSError)):
            raise
        warn(f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error))
        sys.exit(2 if isinstance(error, UsageError) else 1)
