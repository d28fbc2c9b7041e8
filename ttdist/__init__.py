"""Relocated catalogues, travel-time curves and Earth models from earthquake bulletins.

The names in `__all__` and the functions of `ttdist.plots` are the whole public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ttdist._version import __version__
from ttdist.errors import InputError, StoreError, TtdistError, UsageError

if TYPE_CHECKING:
    from ttdist.api.export import export
    from ttdist.api.fetch import fetch
    from ttdist.api.ingest import ingest
    from ttdist.api.invert import invert
    from ttdist.api.maintenance import clean, compact, verify
    from ttdist.api.models import travel_times
    from ttdist.api.report import write_report
    from ttdist.api.run import run
    from ttdist.api.simulate import simulate
    from ttdist.api.status import status
    from ttdist.store.results import Results, open_results
    from ttdist.store.store import Store, open_store

__all__ = [
    "InputError",
    "Results",
    "Store",
    "StoreError",
    "TtdistError",
    "UsageError",
    "__version__",
    "clean",
    "compact",
    "export",
    "fetch",
    "ingest",
    "invert",
    "open_results",
    "open_store",
    "run",
    "simulate",
    "status",
    "travel_times",
    "verify",
    "write_report",
]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "clean": "api.maintenance",
    "compact": "api.maintenance",
    "verify": "api.maintenance",
    "status": "api.status",
    "write_report": "api.report",
    "export": "api.export",
    "fetch": "api.fetch",
    "ingest": "api.ingest",
    "invert": "api.invert",
    "travel_times": "api.models",
    "run": "api.run",
    "simulate": "api.simulate",
    "Results": "store.results",
    "open_results": "store.results",
    "Store": "store.store",
    "open_store": "store.store",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("ttdist.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'ttdist' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ttdist.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
