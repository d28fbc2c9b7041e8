"""One earthquake under two ids: reporting the likely pairs, and merging them."""

import numpy as np
import pandas as pd
import scipy

from ttdist.core.types import Array
from ttdist.ingestion.joining import merged
from ttdist.ingestion.ledger import Chosen, Ledger
from ttdist.ingestion.writing import Written, write_partition
from ttdist.methods import duplicates
from ttdist.store.transaction import Transaction
from ttdist.tables.declaration import conform
from ttdist.tables.frames import concat
from ttdist.tables.schema import STORE

_SHOWN = 5


def part_names(event_ids: pd.Series, agencies: pd.Series) -> pd.Series:
    """What the rows of a merged event call the part that gave them."""
    return event_ids.astype(object) + "@" + agencies.astype(object)


def settle_doubles(ledger: Ledger, merged_ids: pd.DataFrame, *, merge: bool) -> pd.DataFrame:
    """Report the likely pairs that new events make, or join all likely pairs. Returns the merged ids."""
    keys = ledger.keys
    pairs = duplicates.candidate_pairs(keys)
    standing = ~keys["withdrawn"].to_numpy()
    wanted = merge | keys["new"].to_numpy()[pairs["other"]]
    pairs = pairs[wanted & standing[pairs["one"]] & standing[pairs["other"]]].reset_index(drop=True)
    if pairs.empty:
        return merged_ids
    one, other = pairs["one"].to_numpy(), pairs["other"].to_numpy()
    file = keys["file"].to_numpy(object)
    pairs = pairs.join(ledger.compared("compare events", duplicates.pick_agreement, one, other))
    pairs = pairs[duplicates.are_one(pairs, file[one] == file[other])]
    ledger.counts["pairs"] += len(pairs)
    if pairs.empty:
        return merged_ids
    advice = "They were joined; the table merged_ids lists them" if merge else "Ingest with --merge to join them"
    ledger.remarks.append(
        f"{len(pairs):,} pairs of events are likely one earthquake under two ids: {_shown(pairs, keys)}. {advice}"
    )
    return _merge(ledger, pairs, merged_ids) if merge else merged_ids


def _shown(pairs: pd.DataFrame, keys: pd.DataFrame) -> str:
    shown = [
        f"{keys['name'][pair.one]} and {keys['name'][pair.other]} ({pair.apart_s:.1f} s apart, "
        f"{pair.agree:.0f} of {pair.stations:.0f} shared stations agree)"
        for pair in pairs.head(_SHOWN).itertuples()
    ]
    return "; ".join([*shown, "..."] if len(pairs) > _SHOWN else shown)


def _write_merged(change: Transaction, events: Chosen, group: Array, parts: Array) -> Written:
    return write_partition(change, merged, events.bulletin(), group, parts)


def _merge(ledger: Ledger, pairs: pd.DataFrame, merged_ids: pd.DataFrame) -> pd.DataFrame:
    """The event that was stored first gives its name."""
    keys = ledger.keys
    links = scipy.sparse.coo_array((np.ones(len(pairs), bool), (pairs["one"], pairs["other"])), (len(keys), len(keys)))
    rows = np.unique(pairs[["one", "other"]])
    component = scipy.sparse.csgraph.connected_components(links, directed=False)[1][rows]
    members = keys.iloc[rows].assign(leader=pd.Series(rows, rows).groupby(component).transform("min"))
    # An event that was merged before has its parts named already.
    plain = ~members["name"].isin(merged_ids["event_id"])
    members["part"] = part_names(members["event_id"], members["agency"]).where(plain, "")
    written, in_turn = ledger.by_group(_write_merged, members[["leader", "part"]])
    names = keys["name"].to_numpy(object)
    leaders = in_turn["leader"].unique()
    ledger.rename(ledger.add_written(written), names[leaders])
    ledger.drop(rows)
    ledger.counts["merged"] += len(rows) - len(leaders)

    parts = members[plain].rename(columns={"event_id": "merged_id", "name": "event_id"})
    table = concat([merged_ids, conform(STORE["merged_ids"], parts)])
    into = dict(zip(members["name"], names[members["leader"]], strict=True))
    return table.assign(event_id=[into.get(name, name) for name in table["event_id"]])
