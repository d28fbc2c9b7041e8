"""The errors, under the module name that tracebacks and pickles of release 0.1.0 give."""

from ttdist.core.errors import InputError, StoreError, TtdistError, UsageError

__all__ = ["InputError", "StoreError", "TtdistError", "UsageError"]
