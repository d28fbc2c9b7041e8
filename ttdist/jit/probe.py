"""Whether the installed numba has the internals that `dispatchers`, `kernel_cache`, `linking` and `vector_lanes` use.

Their names are checked in every process. A release that we have not tested must also pass `trial`, once, in a process
of its own, since a change in the internals could crash it.
"""

import contextlib
import enum
import functools
import hashlib
import importlib
import os
import subprocess
import sys
import tempfile
import warnings

import llvmlite
import numba

from ttdist.core.cache import cache_dir, mark_used, package_digest, read_only_dirs
from ttdist.core.files import Location
from ttdist.jit.compile_lock import turn_to_compile

# Each release of numba takes one of llvmlite.
_TESTED_RELEASES = ("0.68",)
_LONGEST_TRIAL_S = 200
# Holds the name of a trial that this process or an ancestor saw fail.
_FAILED_TRIAL_VARIABLE = "_TTDIST_FAILED_TRIAL"
# Besides what those modules import.
_METHODS = {
    "numba.core.codegen.JITCodeLibrary": (
        *("_optimize_functions", "_optimize_final_module", "_finalize_final_module"),
        *("get_pointer_to_function", "codegen", "enable_object_caching", "has_dynamic_globals"),
    ),
    "numba.core.codegen.JITCPUCodegen": ("magic_tuple", "set_env"),
    "numba.core.compiler.Compiler": ("compile_extra",),
    "numba.core.compiler.CompileResult": ("_reduce", "_rebuild"),
    "numba.core.caching.NullCache": ("load_overload", "save_overload"),
    "numba.core.registry.CPUDispatcher": ("compile", "get_call_template"),
    "numba.core.base.BaseContext": ("make_array",),
}
# Set by `trial`, in its own process.
on_trial = False


class Mode(enum.Enum):
    INTERNALS = enum.auto()
    PLAIN_NUMBA = enum.auto()
    PYTHON = enum.auto()


@functools.cache
def mode() -> Mode:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return Mode.PYTHON
    tested = ".".join(numba.__version__.split(".")[:2]) in _TESTED_RELEASES
    if _has_names() and (tested or on_trial or _passed_trial()):
        return Mode.INTERNALS
    warnings.warn(
        f"ttdist cannot keep compiled code with numba {numba.__version__}, so every run compiles for minutes. "
        f"To avoid that, upgrade ttdist or run: pip install 'numba=={_TESTED_RELEASES[-1]}.*'",
        stacklevel=1,
    )
    return Mode.PLAIN_NUMBA


def _has_names() -> bool:
    try:
        for ours in ("dispatchers", "vector_lanes"):
            importlib.import_module(f"ttdist.jit.{ours}")
        for path, methods in _METHODS.items():
            module, _, name = path.rpartition(".")
            for method in methods:
                getattr(getattr(importlib.import_module(module), name), method)
    except Exception:
        return False
    return True


def _passed_trial() -> bool:
    """Only a pass is saved. A failure may have been the machine's, so it holds just for our child processes."""
    releases = sys.version, numba.__version__, llvmlite.__version__, package_digest()
    name = f"trial-{hashlib.sha256(repr(releases).encode()).hexdigest()[:24]}"
    marks = [folder / "kernels" / name for folder in (cache_dir(), *read_only_dirs())]
    for mark in filter(os.path.exists, marks):
        mark_used(mark)
        return True
    if os.environ.get(_FAILED_TRIAL_VARIABLE) == name:
        return False
    with turn_to_compile(name):
        if not os.path.exists(marks[0]) and not run_trial():
            os.environ[_FAILED_TRIAL_VARIABLE] = name
            return False
        with contextlib.suppress(OSError):
            Location(str(marks[0])).write(b"")
    return True


def run_trial() -> bool:
    # It must find the modules that we find, and none in the working directory.
    environ = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}
    try:
        with tempfile.TemporaryDirectory(prefix="ttdist-trial-") as empty_cache:
            subprocess.run(
                [sys.executable, "-m", "ttdist.jit.trial"],
                env=environ | {"TTDIST_CACHE": empty_cache},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_LONGEST_TRIAL_S,
                check=True,
            )
    except (OSError, subprocess.SubprocessError):
        return False
    return True
