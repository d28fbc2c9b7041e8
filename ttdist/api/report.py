"""`ttdist.write_report`."""

import html
import re

from ttdist.core.errors import StoreError
from ttdist.core.files import Location
from ttdist.core.types import PathLike
from ttdist.report.page import render
from ttdist.store.guards import check_output
from ttdist.store.results import read_results

_OPENING = re.compile(rb'<!DOCTYPE html><html lang="en"><head>.{0,400}?<title>ttdist: ')


def check_page(page: Location, showing: str = "") -> None:
    """Refuse to replace a file that the user did not name, unless it is a report of ours that has the text given."""
    text = page.try_read()
    if text is not None and not (_OPENING.match(text) and html.escape(showing).encode() in text):
        raise StoreError(f"{page} exists and was not made by this command; move it, or choose another output")


def write_report(results: PathLike, output: PathLike | None = None) -> None:
    """Write one self-contained HTML page with a summary of the results and every figure they support.

    Args:
        results: Results, or their path or URL.
        output: The page. By default it is report.html, which is replaced only if it is an earlier report.

    Returns:
        Nothing.

    Example:
        >>> ttdist.write_report(results, folder / "report.html")
        >>> (folder / "report.html").exists()
        True
    """
    found, page = read_results(results), Location.of("report.html" if output is None else output)
    check_output("--output", page, [found])
    if output is None:
        check_page(page)
    with page.writing() as file:
        file.write(render(found).encode())
