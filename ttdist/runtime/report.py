"""`ttdist.write_report`."""

from ttdist._files import Location
from ttdist._types import PathLike
from ttdist.report.page import render
from ttdist.store.results import open_results


def write_report(results: PathLike, output: PathLike = "report.html") -> None:
    """Write one self-contained HTML page with a summary of the results and every figure they support."""
    found = open_results(results)
    with Location.of(output).writing() as file:
        file.write(render(found).encode())
