"""Results: a Zarr group for each table, committed by a record written last."""

import functools
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from ttdist.core.errors import StoreError
from ttdist.core.files import Location
from ttdist.core.notes import Level
from ttdist.core.types import PathLike
from ttdist.earth.model import Model
from ttdist.store.manifest import unseal
from ttdist.store.old_notes import with_levels
from ttdist.store.ownership import RECORD, kind_of
from ttdist.store.pieces import FramePiece, Piece, ResultsPiece
from ttdist.store.reader import Reader, selection_line
from ttdist.store.selection import Selection
from ttdist.store.tables import describe_table, fault_of, read_labels
from ttdist.tables.declaration import Column, Table, conform
from ttdist.tables.schema import FORMAT_VERSION, RESULTS

PARTITIONED = ("arrivals", "region_terms")

Part = Sequence[str]  # a group's path in the results, and its checksum


class ResultsReader(Reader):
    """The tables of a finished run. `results["events"]` is a Dataset; `results.frame("events")` a DataFrame."""

    def __init__(self, where: Location, record: Mapping[str, Any], selection: Selection | None = None) -> None:
        self._where, self._record, self._selection = where, record, selection or Selection()
        self._schema = tables_of(record)

    @property
    def tables(self) -> tuple[str, ...]:
        return tuple(name for name in self._schema if name in self._record["tables"])

    def _with(self, selection: Selection) -> Self:
        return type(self)(self._where, self._record, selection)

    @property
    def attrs(self) -> dict[str, Any]:
        """How the results were made: settings, store and its version, ttdist's version, references to cite."""
        return dict(self._record["attrs"])

    @property
    def scores(self) -> dict[str, float]:
        return dict(self.frame("scores").itertuples(index=False)) if "scores" in self else {}

    def _model(self, which: str) -> Model:
        saved = self._record[which]
        return Model(saved["name"], np.array(saved["radii_km"]), np.array(saved["coefficients"]))

    @functools.cached_property
    def _only(self) -> dict[str, Sequence[str]]:
        """The selected values of the columns that a selection acts on."""
        only: dict[str, Sequence[str]] = {}
        selection, whole = self._selection, self._with(Selection())
        if selection.of_events:
            events = whole.frame("events")
            selection.warn_of_absent("event_ids", events["event_id"])
            only["event_id"] = events["event_id"].to_numpy()[selection.keeps(events)]
        if selection.stations is not None:
            selection.warn_of_absent("stations", whole.frame("stations")["station"])
            only["station"] = selection.stations
        return only

    def _only_in(self, table: str) -> dict[str, Sequence[str]]:
        # Other tables name a station by its row in `stations`, which therefore keeps all its rows.
        names = self._schema[table].names if self._selection and table != "stations" else ()
        return {name: values for name, values in self._only.items() if name in names} if names else {}

    def _pieces(self, table: str) -> Sequence[Piece]:
        pieces = []
        for path, checksum in self._record["tables"][table]:
            only = self._only_in(table)
            if table in PARTITIONED:
                held = {name: pd.Index(read_labels(self._where / path, checksum, name)) for name in only}
                only = {name: held[name][held[name].isin(values)].to_numpy() for name, values in only.items()}
                if any(not len(values) for values in only.values()):
                    continue
            pieces.append(ResultsPiece(self._where / path, checksum, self._schema[table], only))
        return [_notes_with_levels(piece) for piece in pieces] if table == "notes" else pieces

    def _held(self, table: str) -> Collection[str]:
        pieces = [piece for piece in self._pieces(table)[:1] if isinstance(piece, ResultsPiece)]
        return describe_table(pieces[0].where, pieces[0].checksum)["crc32"] if pieces else self._schema[table].names

    def _faults(self) -> list[str]:
        groups = [(table, *part) for table, parts in self._record["tables"].items() for part in parts]
        faults = [fault_of(self._where / path, self._schema[table], checksum) for table, path, checksum in groups]
        if not (self._where / "zarr.json").exists():
            faults.append(f"{self._where / 'zarr.json'}, by which xarray opens the results, is missing")
        return [f"{fault}; to repair it, run the command that made the results again" for fault in faults if fault]

    def _outline(self) -> dict[str, Any]:
        attrs = self.attrs
        return {
            "kind": "results (simulated bulletin)" if attrs.get("simulated") else "results",
            **{name.replace("_", " "): attrs[name] for name in ("pipeline", "store", "store_version") if name in attrs},
            **selection_line(attrs.get("selection", {}), "selection of the store"),
            **selection_line(self._selection.record()),
            "ttdist version": attrs["ttdist_version"],
            "format version": self._record.get("format_version", FORMAT_VERSION),
            "tables": ", ".join(self.tables),
        }

    def _statuses(self) -> dict[str, int]:
        counts: Counter[str] = Counter()
        for piece in self._pieces("events") if "events" in self else ():
            for chunk in piece.chunks(["status"]) if isinstance(piece, ResultsPiece) else [piece.read(["status"])]:
                counts.update(chunk["status"].value_counts().to_dict())
        return dict(counts.most_common())

    def summary(self) -> dict[str, Any]:
        statuses = self._statuses()
        return {
            **self._outline(),
            **{f"events {status}": int(count) for status, count in statuses.items()},
            **self.scores,
            "notes": [_note_line(row.stage, row.note, row.level) for row in self.frame("notes").itertuples()],
            "cite": self.attrs["references"],
        }


def _notes_with_levels(piece: ResultsPiece) -> Piece:
    if "level" in describe_table(piece.where, piece.checksum)["crc32"]:
        return piece
    return FramePiece(conform(piece.table, with_levels(piece.read(["stage", "note"]))))


def _note_line(stage: str, note: str, level: str) -> str:
    return f"{stage}: warning: {note}" if level == Level.WARNING else f"{stage}: {note}"


def tables_of(record: Mapping[str, Any]) -> dict[str, Table]:
    """The tables that results may hold: the built-in ones, and those that users' steps declared."""
    declared = record.get("declared", {})
    return RESULTS | {
        name: Table(meaning, tuple(Column(*column) for column in columns), tuple(keys), grid)
        for name, (meaning, columns, keys, grid) in declared.items()
    }


def finished(where: Location) -> ResultsReader | None:
    if not (where / RECORD).exists():
        return None
    return ResultsReader(
        where, unseal(where / RECORD, "remove that file, and run the command that made the results again")
    )


def read_results(results: PathLike) -> ResultsReader:
    """The finished results at a path or URL. Those that are open already stay as they are."""
    if isinstance(results, ResultsReader):
        return results
    where = Location.of(results)
    if (found := finished(where)) is not None:
        return found
    if kind_of(where) == "results":
        raise StoreError(f"{where} holds a run that has not finished; run the same command again to resume it")
    raise StoreError(f"{where} holds no ttdist results; make them with `ttdist run`")
