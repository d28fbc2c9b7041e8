"""The scores and notes of a relative relocation, from its tables."""

import pandas as pd

from ttdist.core.notes import Note, info, warning
from ttdist.core.wording import first_few
from ttdist.methods.locator.codes import Status
from ttdist.methods.relative.codes import ReferenceUse


def summarise(
    events: pd.DataFrame, groups: pd.DataFrame, references: pd.DataFrame | None
) -> tuple[dict[str, float], list[Note]]:
    grouped = events["group"].notna()
    scores = {"groups": len(groups), "grouped_events": grouped.sum(), "calibrated_events": events["calibrated"].sum()}
    notes = []
    if alone := (~grouped & (events["status"] != Status.SKIPPED.text)).sum():
        notes.append(info(f"{alone:,} events are in no group, and keep their single solutions"))
    if len(groups):
        scores["median_relative_major_km"] = events["relative_major_km"].median()
        notes += _group_notes(groups)
    if references is not None:
        scores["left_out_median_km"] = references["left_out_km"].median()
        notes += _reference_notes(references)
    return scores, notes


def _group_notes(groups: pd.DataFrame) -> list[Note]:
    notes = []
    if unsettled := (~groups["converged"]).sum():
        notes.append(warning(f"{unsettled:,} of {len(groups):,} groups had not settled at the last step"))
    if floating := groups["error_km"].isna().sum():
        outcome = "their mean place is as reported, with no error"
        notes.append(warning(f"{floating:,} groups have no picks or references: {outcome}"))
    return notes


def _reference_notes(references: pd.DataFrame) -> list[Note]:
    notes = []
    for status, rows in references[references["status"] != ReferenceUse.USED.text].groupby("status"):
        if status == ReferenceUse.DISAGREES.text:
            fate = "disagree with the others, and widen their group's error"
        else:
            fate = f"not used, {status}"
        notes.append(warning(f"{len(rows):,} references {fate}: {first_few(rows['event_id'])}"))
    return notes


def unused_notes(unused: pd.DataFrame) -> list[Note]:
    """A note for each reason in the table `unused_differential_times`."""
    notes = []
    for reason, rows in unused.groupby("reason"):
        text = f"{rows['count'].sum():,} differential times not used, {reason}"
        if rows["name"].iloc[0]:
            text += f": {first_few(rows['name'])}"
        notes.append(warning(text))
    return notes
