"""On a machine's first run, a second process compiles the locator while the command compiles the rest.

The gain is inferred, and has not been timed. Compiling the locator (`jit.linking` gives the time) takes about 70 % of
the CPU time of a first `ttdist run relocate`, so a second core can save at most the other 30 %.
"""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator

from ttdist.core.cache import cache_dir, package_digest, preferred_dir


@contextlib.contextmanager
def locator_compiled_beside(wanted: bool = True) -> Iterator[None]:
    """Light to import, so that the other process can start at once. It does not outlive the command."""
    done = cache_dir() / "kernels" / f"located-{package_digest()}"
    if not wanted or os.path.exists(done) or cache_dir() != preferred_dir() or (os.cpu_count() or 1) < 2:
        yield
        return
    # It must find the modules that we find, and none in the working directory.
    environ = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}
    command, quiet = [sys.executable, "-m", "ttdist.methods.locator.precompile"], subprocess.DEVNULL
    with subprocess.Popen(command, env=environ, stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            yield
        finally:
            process.kill()
    with contextlib.suppress(OSError):
        done.touch()
