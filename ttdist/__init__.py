"""Relocated catalogues, travel-time curves and Earth models from earthquake bulletins.

The names in `__all__` and the functions of `ttdist.plots` are the whole public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ttdist.core.errors import InputError, StoreError, TtdistError, UsageError
from ttdist.core.version import __version__

if TYPE_CHECKING:
    from ttdist.api.compare import compare, summarise_offsets
    from ttdist.api.corrections import Corrections
    from ttdist.api.explain import Explanation, explain
    from ttdist.api.export import export
    from ttdist.api.fetch import fetch
    from ttdist.api.fits import fit_region_terms, fit_station_terms, fit_summary_curves
    from ttdist.api.ingest import ingest
    from ttdist.api.invert import invert
    from ttdist.api.locate import locate, residuals
    from ttdist.api.maintenance import clean, compact, verify
    from ttdist.api.models import travel_times
    from ttdist.api.report import write_report
    from ttdist.api.run import run
    from ttdist.api.simulate import simulate
    from ttdist.api.sources import Results, Store, open_results, open_store
    from ttdist.api.status import status

__all__ = [
    "Corrections",
    "Explanation",
    "InputError",
    "Results",
    "Store",
    "StoreError",
    "TtdistError",
    "UsageError",
    "__version__",
    "clean",
    "compact",
    "compare",
    "explain",
    "export",
    "fetch",
    "fit_region_terms",
    "fit_station_terms",
    "fit_summary_curves",
    "ingest",
    "invert",
    "locate",
    "open_results",
    "open_store",
    "residuals",
    "run",
    "simulate",
    "status",
    "summarise_offsets",
    "travel_times",
    "verify",
    "write_report",
]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "compare": "compare",
    "summarise_offsets": "compare",
    "Corrections": "corrections",
    "Explanation": "explain",
    "explain": "explain",
    "export": "export",
    "fetch": "fetch",
    "fit_region_terms": "fits",
    "fit_station_terms": "fits",
    "fit_summary_curves": "fits",
    "ingest": "ingest",
    "invert": "invert",
    "locate": "locate",
    "residuals": "locate",
    "clean": "maintenance",
    "compact": "maintenance",
    "verify": "maintenance",
    "travel_times": "models",
    "write_report": "report",
    "run": "run",
    "simulate": "simulate",
    "Results": "sources",
    "Store": "sources",
    "open_results": "sources",
    "open_store": "sources",
    "status": "status",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("ttdist.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'ttdist' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ttdist.api.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
