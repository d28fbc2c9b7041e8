"""`ttdist.explain`."""

from ttdist.core.errors import UsageError
from ttdist.core.types import PathLike
from ttdist.report.event_account import explain_event
from ttdist.report.explanation import Explanation as Explanation
from ttdist.report.lookup import Lookup
from ttdist.report.station_account import explain_station
from ttdist.store.results import read_results


def explain(
    results: PathLike, event_id: str | None = None, *, station: str | None = None, every_reading: bool = False
) -> Explanation:
    """Say why an event lies where it does, or what the results know of a station.

    An id or a code that the results lack raises `UsageError`, which names the nearest ones.

    Args:
        results: Results, or their path or URL.
        event_id: The event's id.
        station: A station's code, in place of an event.
        every_reading: Print the prediction of each of a large event's readings, and not only of the worst. The table
            `readings` always has them all.

    Returns:
        An `Explanation`, which prints as text and has the numbers as `tables`.

    Example:
        >>> found = ttdist.explain(results, results.frame("events")["event_id"][0])
        >>> print(found)  # doctest: +ELLIPSIS
        Event ...
        >>> bool(found.tables["readings"]["ellipticity_s"].abs().max() < 2)
        True
    """
    if (event_id is None) == (station is None):
        raise UsageError("give either an event's id or a station")
    lookup = Lookup(read_results(results))
    if station is not None:
        return explain_station(lookup, str(station))
    return explain_event(lookup, str(event_id), every_reading=every_reading)
