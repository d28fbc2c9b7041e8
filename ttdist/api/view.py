"""`ttdist view`."""

from collections.abc import Callable

from ttdist.core.types import PathLike
from ttdist.report.viewer.server import serve
from ttdist.store.results import read_results


def view(results: PathLike, port: int | None, announce: Callable[[str], None]) -> None:
    serve(read_results(results), port, announce)
