"""What an ingest tells the user: counts, and remarks on the input."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ttdist.core.wording import first_few
from ttdist.formats.read.bulletin import CUT_SHORT
from ttdist.formats.read.velocities import NOT_A_DISPLACEMENT
from ttdist.store.manifest import EventPartition

_REJECTS_SHOWN = 5


def event_counts(
    read: Sequence[EventPartition], stored: Sequence[EventPartition], settled: Mapping[str, int]
) -> dict[str, int]:
    """`settled` is the ledger's counts."""
    return {
        "events read": sum(entry.events for entry in read),
        "events stored": sum(entry.events - len(entry.dropped) for entry in stored),
        "events already in the store": settled["repeated"],
        "events that replace an earlier version": settled["revised"],
        "readings replaced by a later copy or revision": settled["replaced"],
        "readings lost to revisions": settled["lost"],
        "events joined with another part of themselves": settled["joined"],
        "likely pairs of one earthquake": settled["pairs"],
        "events merged into another": settled["merged"],
        "events that replace a damaged copy": settled["repaired"],
        "events renamed because another has their id": settled["renamed"],
    }


def reject_remarks(rejects: pd.DataFrame) -> list[str]:
    """Every file that is cut short, and the first few other rejected lines."""
    # Velocities are sound and many, and would crowd out the faults.
    velocity = rejects["reason"].str.contains(NOT_A_DISPLACEMENT).to_numpy(bool)
    rejects = rejects[~velocity]
    cut = rejects["reason"].str.contains(CUT_SHORT).to_numpy(bool)
    shown = pd.concat([rejects[cut], rejects[~cut].head(_REJECTS_SHOWN)])
    remarks = [f"{file}, line {line}: {reason}" for file, line, reason in shown.itertuples(index=False)]
    if len(rejects) > len(shown):
        remarks.append(f"{len(rejects) - len(shown):,} more lines are in the store's table `rejects`")
    if velocity.any():
        remarks.append(
            f"{velocity.sum():,} amplitudes are velocities and are not stored; the table `rejects` lists them"
        )
    return remarks


def station_remarks(clashes: Sequence[str], moved: Sequence[str]) -> list[str]:
    findings = {
        "station codes clash, being listed at two places for the same network and dates": clashes,
        "stations have a new position, which replaces the stored one": moved,
    }
    return [f"{len(codes)} {finding}: {first_few(codes)}" for finding, codes in findings.items() if codes]


def file_remarks(remarks: Sequence[str]) -> list[str]:
    """Remarks of the form "file: text", each text once however many files it holds for."""
    files_by_text: dict[str, list[str]] = {}
    for remark in dict.fromkeys(remarks):
        file, _, text = remark.partition(": ")
        files_by_text.setdefault(text, []).append(file)
    brief = []
    for text, (first, *others) in files_by_text.items():
        files = f"{first} and {len(others):,} more files" if others else first
        brief.append(f"{files}: {text}")
    return brief
