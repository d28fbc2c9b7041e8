"""Settling the records that share an id: which are one event, what stands of each, and what the others are named."""

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.core.wording import first_few
from ttdist.ingestion.doubles import part_names
from ttdist.ingestion.identity import free_names, pick_votes, same_events
from ttdist.ingestion.joining import joined
from ttdist.ingestion.ledger import Chosen, Ledger
from ttdist.ingestion.repair import Repair
from ttdist.ingestion.writing import Written, write_partition
from ttdist.store.transaction import Transaction

_RECORD_COLUMNS = ["event_id", "agency", "time", "latitude", "longitude", "digest", "source", "new", "damaged"]


def settle_revisions(ledger: Ledger, repair: Repair, merged_ids: pd.DataFrame, *, merge: bool) -> None:
    """Leave one row of the ledger for each event."""
    keys = ledger.keys
    new_ids = keys["event_id"][keys["new"]]
    merged_into = merged_ids["event_id"][merged_ids["merged_id"].isin(new_ids)]
    offered = keys["entry"][~keys["new"] & (keys["event_id"].isin(new_ids) | keys["name"].isin(merged_into))]
    keys = keys.assign(damaged=keys["entry"].isin(repair.damaged_among(ledger.entries, offered.unique().tolist())))
    keys = keys.join(_leaders(ledger, keys, merged_ids))
    _name_strangers(ledger, keys[keys["leader"] == keys.index], merged_ids)
    members = keys[keys["leader"].duplicated(keep=False)]
    if len(members):
        _leave_one_of_each(ledger, members, merge=merge)


def _leaders(ledger: Ledger, keys: pd.DataFrame, merged_ids: pd.DataFrame) -> pd.DataFrame:
    """For each row its `leader`, the first row of its event, and the `part` of a merged event that it is of."""
    keys = keys.assign(key=keys.index, part="").astype({"agency": object, "source": object})
    stored = keys[~keys["new"]]
    # A merged event answers to the id and the origin of each of its parts.
    aliases = merged_ids.assign(part=part_names(merged_ids["merged_id"], merged_ids["agency"]))
    aliases = aliases.rename(columns={"event_id": "name", "merged_id": "event_id"})
    aliases = aliases.merge(stored[["name", "key", "digest", "source", "new", "damaged"]])
    unmerged = stored[~stored["name"].isin(merged_ids["event_id"])]
    columns = [*_RECORD_COLUMNS, "key", "part"]
    records = pd.concat([rows[columns] for rows in (unmerged, aliases, keys[keys["new"]])], ignore_index=True)
    key = records["key"].to_numpy()
    first = same_events(records, lambda one, other: ledger.compared("compare picks", pick_votes, key[one], key[other]))
    new = records["new"].to_numpy()
    found = keys[["key", "part"]].rename(columns={"key": "leader"})
    found.loc[key[new], "leader"] = key[first[new]]
    found.loc[key[new], "part"] = records["part"].to_numpy()[first[new]]
    return found


def _name_strangers(ledger: Ledger, events: pd.DataFrame, merged_ids: pd.DataFrame) -> None:
    taken = events["name"].duplicated() | events["name"].isin(merged_ids["merged_id"])
    strangers = events[events["new"] & taken]
    if len(strangers):
        names = free_names(strangers["event_id"], strangers["agency"], events["name"])
        ledger.rename(strangers.index.to_numpy(), names)
        ledger.counts["renamed"] += len(strangers)


def _join(change: Transaction, events: Chosen, group: Array, parts: Array, merge: bool) -> tuple[Written, pd.DataFrame]:
    """Write the joined events, but for those that are just one of their records."""
    whole, account = joined(events.bulletin(), group, parts, merge=merge)
    changed = np.setdiff1d(group, group[account["stands"]])
    return write_partition(change, whole.take, changed), account


def _leave_one_of_each(ledger: Ledger, members: pd.DataFrame, *, merge: bool) -> None:
    sound = members[~members["damaged"]].assign(stands=True, revises=False, dropped=0, left=0)
    # Copies need not be read, so the same ingest twice costs little.
    first = sound.groupby("leader")[["digest", "region"]].transform("first").astype({"region": object})
    region = sound["region"].astype(object)
    differs = (sound["digest"] != first["digest"]) | ((region != first["region"]) & (region != ""))
    to_join = sound[sound["leader"].isin(sound["leader"][differs])]
    rewritten = pd.Series([], dtype=int)
    if len(to_join):
        answers, to_join = ledger.by_group(_join, to_join[["leader", "part"]], merge)
        account = pd.concat([account for _, account in answers]).set_axis(to_join.index)
        sound.loc[account.index, account.columns] = account
        changed = to_join["leader"][~account["stands"].groupby(to_join["leader"]).transform("any")].unique()
        rewritten = pd.Series(changed, ledger.add_written([written for written, _ in answers]))
    # Of equal versions the one in the store stays, so that the same ingest twice changes nothing.
    leaders = pd.concat([sound["leader"][sound["stands"]].drop_duplicates(), rewritten])
    kept = leaders.index.to_numpy()
    _count(ledger, members, sound, kept)
    ledger.rename(kept, ledger.keys["name"].to_numpy(object)[leaders])
    ledger.drop(np.setdiff1d(members.index, kept))


def _count(ledger: Ledger, members: pd.DataFrame, sound: pd.DataFrame, kept: Array) -> None:
    """Give each later record one fate, and account for every reading."""
    later = sound[sound.index != sound["leader"]]
    known = later["leader"].isin(kept) | (sound.duplicated(["leader", "digest", "region"])[later.index])
    repairs = later["leader"].isin(members.index[members["damaged"]]) & ~later["leader"].duplicated()
    without_readings = sound.groupby("leader")["readings"].transform("sum")[later.index] == 0
    revises = later["revises"] | without_readings
    fates = np.select([repairs, known, revises], ["repaired", "repeated", "revised"], "joined")
    ledger.counts.update(fates.tolist())
    dropped = sound.groupby("leader")["dropped"].sum().sort_values(ascending=False, kind="stable")
    dropped = dropped[dropped > 0]
    ledger.counts["lost"] += int(dropped.sum())
    ledger.counts["replaced"] += int(sound["readings"].sum() - ledger.keys["readings"][kept].sum() - dropped.sum())
    if len(partly := sound[sound["left"] > 0]):
        names = ledger.keys["name"][partly["leader"].unique()].tolist()
        ledger.remarks.append(
            f"{len(names):,} events keep {partly['left'].sum():,} readings that a later table lacks, though it repeats "
            f"most of them: {first_few(names)}; to take a reading out, give it as excluded"
        )
    if len(dropped):
        names = ledger.keys["name"][dropped.index]
        worst = first_few([f"{name} ({count:,})" for name, count in zip(names, dropped, strict=True)])
        ledger.remarks.append(
            f"{len(dropped):,} revised events lose {dropped.sum():,} readings that their new editions lack: {worst}"
        )
