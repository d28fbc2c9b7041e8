"""Levels for the notes of results that were written before notes had any."""

import re

import pandas as pd

from ttdist.core.notes import Level

# Words of the warnings that ttdist 0.1.0 wrote. Its texts can no longer change, so this list is closed.
_WARNING_WORDS = (
    "not converge",
    "had not settled",
    "stopped short of its tolerance",
    "stopped with its terms still changing",
    "is not to be trusted",
    "corrections are not applied",
    "do not improve the held-out events",
    "describe their paths",
    "the model is the starting one",
    "may be seconds off",
    "where the model has no such ray",
    "learned from this store",
    "no time corrections",
    "no event was held out",
    "no event was located",
    "lines could not be read",
    "name no event here",
    "have no readings here, or another position",
    "differential times not used",
    "references not used",
    "references disagree",
    "have no picks or references",
    "mb differs from the reported one",
    "there are no magnitudes",
    "disconnected parts",
)


def with_levels(notes: pd.DataFrame) -> pd.DataFrame:
    warns = notes["note"].str.contains("|".join(map(re.escape, _WARNING_WORDS)))
    return notes.assign(level=warns.map({True: Level.WARNING.value, False: Level.INFO.value}))
