"""What a run gathers for its results."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.notes import Note, info, warning
from ttdist.core.types import Array
from ttdist.store.results import Part
from ttdist.tables.declaration import Table


@dataclass
class Outputs:
    """The tables and remarks gathered for the results."""

    frames: dict[str, Any] = field(default_factory=dict)
    declared: dict[str, Table] = field(default_factory=dict)  # the tables of users' steps
    by_event: dict[str, Array] = field(default_factory=dict)  # with a row for every event, in the store's order
    parts: dict[str, list[Part]] = field(default_factory=dict)
    scores: dict[str, float] = field(default_factory=dict)
    notes: list[tuple[str, Note]] = field(default_factory=list)
    brought: dict[str, str] = field(default_factory=dict)  # where each table of corrections that was given is from
    convergence: list[dict[str, Any]] = field(default_factory=list)

    def add_notes(self, stage: str, notes: Iterable[Note]) -> None:
        for note in notes:
            if (stage, note) not in self.notes:
                self.notes.append((stage, note))

    def note(self, stage: str, text: str) -> None:
        self.add_notes(stage, [info(text)])

    def warn(self, stage: str, text: str) -> None:
        """A note on why a result may mislead."""
        self.add_notes(stage, [warning(text)])

    def score(self, stage: str, values: Mapping[str, float]) -> None:
        self.scores |= {f"{stage}.{name}": float(value) for name, value in values.items() if np.isfinite(value)}

    def record(
        self, stage: str, tables: Mapping[str, Any], scores: Mapping[str, float], notes: Iterable[Note | str]
    ) -> None:
        """A note given as plain text has the level `info`."""
        self.frames |= tables
        self.score(stage, scores)
        self.add_notes(stage, (info(note) if isinstance(note, str) else note for note in notes))

    def tables(self) -> dict[str, Any]:
        notes = [(stage, note.level.value, note.text) for stage, note in self.notes]
        return {
            **self.frames,
            "scores": {"name": list(self.scores), "value": list(self.scores.values())},
            "notes": pd.DataFrame(notes, columns=["stage", "level", "note"]),
            **({"convergence": pd.DataFrame(self.convergence)} if self.convergence else {}),
        }
