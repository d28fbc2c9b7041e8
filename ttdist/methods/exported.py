"""What an exported catalogue says of a relocation: who made each origin and magnitude, and what is marked as bad."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from ttdist.formats.write.catalogue import Part, complete_arrivals, complete_events
from ttdist.methods.locator.codes import Outcome, Status, Use, main_reasons
from ttdist.methods.magnitude_kinds import REPORTED_TYPES
from ttdist.tables.frames import labels

_OUR_AUTHOR = "ttdist"
_BULLETINS_AUTHOR = "reported"


def _magnitudes(events: pd.DataFrame, computed_mb: pd.Series) -> pd.DataFrame:
    """Each event's reported magnitude, then its mb from amplitudes. An estimate from a count of stations is neither."""
    is_reported = events["magnitude_type"].isin(REPORTED_TYPES)
    reported = events.loc[is_reported, ["magnitude", "magnitude_type"]].assign(author=_BULLETINS_AUTHOR)
    ours = pd.DataFrame(
        {"magnitude": events["event_id"].map(computed_mb), "magnitude_type": "mb", "author": _OUR_AUTHOR}
    )
    magnitudes = pd.concat([reported, ours]).dropna(subset="magnitude").sort_index(kind="stable")
    return magnitudes.assign(event=magnitudes.index)


def relocated_parts(events: pd.DataFrame, partitions: Iterable[pd.DataFrame], computed_mb: pd.Series) -> Iterator[Part]:
    """A part for each partition of the results' arrivals. `computed_mb` is indexed by event id."""
    by_id = complete_events(events).set_index("event_id", drop=False)
    by_id["withdrawn"] = main_reasons(by_id["reason"]) == Outcome.WITHDRAWN.text
    by_id["author"] = np.where(by_id["status"] == Status.SKIPPED.text, _BULLETINS_AUTHOR, _OUR_AUTHOR)
    row_of = pd.Series(np.arange(len(by_id)), by_id.index)
    unheard = np.ones(len(by_id), bool)
    for arrivals in partitions:
        if len(arrivals) or by_id.index.isin(labels(arrivals["event_id"])).any():
            rows = row_of.loc[labels(arrivals["event_id"])].to_numpy()
            unheard[rows] = False
            yield _part(by_id.iloc[rows], arrivals, computed_mb)
    # A selection of stations skips the partitions that have none of them, but leaves out no event.
    if unheard.any():
        yield _part(by_id[unheard], arrivals.iloc[:0], computed_mb)


def _part(events: pd.DataFrame, arrivals: pd.DataFrame, computed_mb: pd.Series) -> Part:
    events = events.reset_index(drop=True)
    flagged = arrivals["use"] == Use.FLAGGED.text
    return Part(
        events=events,
        magnitudes=_magnitudes(events, computed_mb),
        arrivals=complete_arrivals(arrivals.assign(excluded=flagged)),
    )
