"""The rules of an ingest, for a bulletin that stays in memory."""

from dataclasses import replace
from functools import partial

import numpy as np

from ttdist.formats.read.bulletin import Bulletin
from ttdist.ingestion.identity import free_names, groups_of, pick_votes, same_events
from ttdist.ingestion.joining import joined
from ttdist.ingestion.keys import digests


def without_repeats(bulletin: Bulletin) -> Bulletin:
    """What one ingest into an empty store would keep of a bulletin."""
    if bulletin.events["event_id"].is_unique:
        return bulletin
    records = bulletin.events.assign(digest=digests(bulletin), new=True, damaged=False)
    first = same_events(records, partial(pick_votes, bulletin.arrivals))
    if groups := groups_of(first):
        rows = np.concatenate(groups)
        group = np.repeat(np.arange(len(groups)), list(map(len, groups)))
        whole = joined(bulletin.take(rows), group, np.full(len(rows), "", object), merge=False).events
        alone = np.setdiff1d(records.index, rows)
        in_order = np.argsort(np.append(alone, np.unique(first[rows])))
        bulletin = replace(Bulletin.join([bulletin.take(alone), whole]).take(in_order), rejects=bulletin.rejects)
    events = bulletin.events.copy()
    strangers = events[events["event_id"].duplicated()]
    names = free_names(strangers["event_id"], strangers["agency"], events["event_id"])
    events.loc[strangers.index, "event_id"] = names
    return replace(bulletin, events=events)
