"""The one way from a user's file, URL or table in memory to a Sheet, whatever the kind of table."""

import io
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from ttdist.core.errors import InputError, UsageError
from ttdist.core.files import redact
from ttdist.core.notes import Note, info, warning
from ttdist.core.text import decode, is_binary
from ttdist.formats.read.sources import find_sources, skipping_remark, streams
from ttdist.formats.tables.headers import Vocabulary
from ttdist.formats.tables.sheets import NoTableError, Sheet, sheet_of_frame, sheet_of_text
from ttdist.formats.tables.splitting import Header, ShortRow, find_header
from ttdist.formats.tables.workbooks import is_workbook, read_workbook

T = TypeVar("T")

_PARQUET = b"PAR1"
_LABELLED_PLACE = r"@-?[\d.]+,-?[\d.]+(#\d+)?$"


@dataclass
class Page:
    """What holds one table: a file, a member of an archive, a sheet of a workbook, or a DataFrame.

    It has a `frame`, or else `text`. Reading it adds to its `notes`.
    """

    name: str
    text: str = ""
    frame: pd.DataFrame | None = None
    notes: list[Note] = field(default_factory=list)

    def header(self, *vocabularies: Vocabulary) -> Header | None:
        """The line that has the required columns of any of these kinds of table."""
        return find_header(self.text, lambda names: any(one.fits(names) for one in vocabularies), ",;\t| ")

    def sheet(self, *vocabularies: Vocabulary, otherwise: str = "") -> Sheet:
        """The table as the first kind that it fits, whole. `otherwise` is the error for text without a header."""
        if self.frame is not None:
            names = tuple(map(str, [*filter(None, self.frame.index.names), *self.frame]))
            return self.accept(sheet_of_frame(self.frame, _likeliest(vocabularies, names), self.name))
        header = self.header(*vocabularies) or self._nearest_header(vocabularies, 2, ",;\t| ")
        if header is None and not otherwise:
            header = self._nearest_header(vocabularies, 1, ",;\t|")
        if header is None:
            cause = f"it has no header line with the columns {', '.join(vocabularies[0].required)}"
            raise NoTableError(f"{self.name}: {otherwise or (cause if self.text.strip() else 'the file is empty')}")
        return self.accept(sheet_of_text(self.text, header, _likeliest(vocabularies, header.names), self.name))

    def _nearest_header(self, vocabularies: Sequence[Vocabulary], least: int, delimiters: str) -> Header | None:
        """A line with at least so many known names, which is enough to say which column is missing."""

        def is_near(names: tuple[str, ...]) -> bool:
            return len(names) > 1 and any(len(one.match(names).positions) >= least for one in vocabularies)

        return find_header(self.text, is_near, delimiters)

    def accept(self, sheet: Sheet) -> Sheet:
        """Refuse a faulty row, though its last cells may be left off, and note how the table was read."""
        for line, fault in sorted(sheet.faults.items()):
            if not isinstance(fault, ShortRow):
                raise InputError(f"{self.name}, line {line}: {fault}")
        if any(name != header for name, header in sheet.headers.items()):
            self.remark(f"columns read: {sheet.account.read}")
        for remark in sheet.remarks:
            self.remark(remark)
        if sheet.account.ignored:
            self.doubt(f"columns that are not used: {sheet.account.ignored}")
        for doubt in sheet.doubts:
            self.doubt(doubt)
        return sheet

    def remark(self, text: str) -> None:
        self.notes.append(info(f"{self.name}: {text}"))

    def doubt(self, text: str) -> None:
        self.notes.append(warning(f"{self.name}: {text}"))


class Table(NamedTuple):
    """A table as its reader gives it, and what the user should know of how it was read."""

    frame: pd.DataFrame
    notes: list[Note]


def _likeliest(vocabularies: Sequence[Vocabulary], names: tuple[str, ...]) -> Vocabulary:
    fitting = (one for one in vocabularies if one.fits(names))
    return next(fitting, None) or max(vocabularies, key=lambda one: len(one.match(names).positions))


def is_binary_table(head: bytes) -> bool:
    return head.startswith(_PARQUET) or is_workbook(head)


def _pages(data: bytes, file: str) -> tuple[list[Page], list[str]]:
    """The pages of a file's unpacked content, and remarks on what is left out. Only a workbook has several."""
    if data.startswith(_PARQUET):
        try:
            return [Page(file, frame=pd.read_parquet(io.BytesIO(data)))], []
        except (ValueError, OSError):
            raise InputError(f"{file}: the Parquet file is damaged or cut short") from None
    if is_workbook(data):
        texts, hidden = read_workbook(data, file)
        pages = [Page(f"{file}, sheet {title}" if len(texts) > 1 else file, text) for title, text in texts.items()]
        remarks = [f"{file}: hidden sheets are not read: {', '.join(hidden)}"] if hidden else []
        return pages or [Page(file)], remarks
    if is_binary(data[: 2**12]):
        raise InputError(f"{file}: it is not text, Parquet or .xlsx; save the table as one of these")
    return [Page(file, decode(data).replace("\r\n", "\n").replace("\r", "\n"))], []


def read_content(data: bytes, file: str, read: Callable[[Page], T]) -> tuple[list[T], list[Note]]:
    """Read each page of a file. A workbook's sheets of other kinds are passed over, and named."""
    pages, remarks = _pages(data, file)
    parts = []
    notes = [info(remark) for remark in remarks]
    refusals = []
    for page in pages:
        try:
            parts.append(read(page))
            notes += page.notes
        except NoTableError as error:
            refusals.append(str(error))
            notes.append(warning(f"a sheet is not read: {error}"))
    if not parts:
        raise NoTableError("; ".join([*refusals[:5], *remarks]))
    return parts, notes


def read_pages(given: Any, name: str, read: Callable[[Page], T]) -> tuple[list[T], list[Note]]:
    """Read each page of a file, folder, pattern, URL or table in memory, which `name` stands for in messages."""
    if not isinstance(given, str | os.PathLike):
        page = Page(name, frame=_as_frame(given, name))
        return [read(page)], page.notes
    parts: list[T] = []
    notes = []
    for source in find_sources([given]):
        for stream in streams(source):
            if stream.companion:
                notes.append(info(skipping_remark(stream.name)))
            else:
                more_parts, more_notes = read_content(b"".join(stream.blocks), stream.name, read)
                parts += more_parts
                notes += more_notes
    if not parts:
        raise InputError(f"{redact(os.fspath(given))}: it holds no table")
    return parts, notes


def read_table(given: Any, name: str, read: Callable[[Page], pd.DataFrame], keys: Sequence[str] = ()) -> Table:
    """The same as one frame. No two pages may have a row with the same `keys`."""
    parts, notes = read_pages(given, name, read)
    return Table(joined(parts, keys, given), notes)


def joined(parts: Sequence[pd.DataFrame], keys: Sequence[str], source: Any) -> pd.DataFrame:
    if len(parts) == 1:
        return parts[0].reset_index(drop=True)
    if keys:
        rows = pd.concat([part.reindex(columns=keys).replace("", None).drop_duplicates() for part in parts])
        if len(twice := rows[rows.duplicated() & rows.notna().any(axis=1)]):
            key = ", ".join(f"{name} {value}" for name, value in twice.iloc[0].dropna().items())
            raise InputError(f"{redact(os.fspath(source))}: the {key} is in two files or sheets")
    whole = pd.concat(parts, ignore_index=True)
    return whole.fillna({"network": ""}) if "network" in whole else whole


def _as_frame(given: Any, name: str) -> pd.DataFrame:
    if isinstance(given, pd.DataFrame | pd.Series):
        return pd.DataFrame(given)
    if not hasattr(given, "data_vars") and not hasattr(given, "to_dataset"):
        raise UsageError(f"{name} must be a DataFrame, a Dataset or a file, not a {type(given).__name__}")
    dataset = given if hasattr(given, "data_vars") else given.to_dataset(name=given.name or "values")
    frame = dataset.to_dataframe() if dataset.dims else dataset.expand_dims("row").to_dataframe()
    frame = frame.drop(columns=[level for level in frame.index.names if level in frame]).reset_index()
    # A dimension without labels only counts the rows.
    frame = frame.drop(columns=[dim for dim in ("row", "index") if dim in frame and dim not in dataset.data_vars])
    if len(dataset.dims) > 1:
        # The gaps of a grid are no rows.
        frame = frame.dropna(subset=[key for key in dataset.data_vars if frame[key].dtype.kind == "f"], how="all")
    if "station" in frame and "station" in dataset.indexes:
        frame["station"] = frame["station"].astype(object).str.replace(_LABELLED_PLACE, "", regex=True)
    return frame
