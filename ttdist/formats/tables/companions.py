"""Columns that change the value of another one: each is read with it, or the table is refused."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ttdist.core.text import plain_name
from ttdist.core.types import Array, Columns
from ttdist.formats.tables import cells as read
from ttdist.formats.tables.headers import Vocabulary, scale_of

_SIDES = {"latitude": ("north_south", {"N", "S"}), "longitude": ("east_west", {"E", "W"})}
# What each part is called by itself, and after the angle's name.
_PARTS = {"minutes": ("(?:arc)?min(?:ute)?s?", "mm?"), "seconds": ("(?:arc)?sec(?:ond)?s?", "ss?")}
_MARKS = str.maketrans({"'": "min", "\N{PRIME}": "min", '"': "sec", "\N{DOUBLE PRIME}": "sec"})
_ZONE_HEADERS = ("timezone", "tz", "utcoffset", "gmtoffset", "tzoffset")
_UTC_ZONE = re.compile(r"(?:etc/)?(?:utc?|gmt|z)?[-+]?[0:.]*", re.I)
_HAS_ZONE = re.compile(r"(?:Z|UTC|GMT|:\d\d(?:[.,]\d+)? ?[-+]\d\d(?::?\d\d)?)$|^[\d.]{9,}$")


@dataclass
class Layout:
    """A table's `headers` and `values` by position, and the `columns` that have been taken from them so far.

    `positions`, `scales`, `reasons`, `unscaled` and `outranked` are as in a Match.
    """

    vocabulary: Vocabulary
    headers: tuple[str, ...]
    values: Sequence[Array]
    columns: Columns
    positions: dict[str, int]
    scales: dict[str, float]
    reasons: dict[int, str]
    unscaled: dict[str, int]
    outranked: frozenset[int]

    def unused(self) -> list[int]:
        taken = set(self.positions.values())
        return [at for at in range(len(self.headers)) if at not in taken]

    def is_own(self, at: int) -> bool:
        """Whether a column that is not read is one that ttdist's own tables add."""
        header = self.headers[at]
        is_misfit = self.reasons.get(at) and at not in self.outranked
        return header in self.vocabulary.own and self.headers.count(header) == 1 and not is_misfit

    def cells(self, at: int) -> Array:
        """A column as text, in which a blank is empty."""
        try:
            return read.label({"cells": self.values[at]}, "cells")
        except TypeError:
            # Lists and the like, which a DataFrame may hold.
            return np.array([str(cell) for cell in self.values[at]], object)

    def read_companions(self) -> None:
        """Take in the minutes, seconds and hemispheres of angles, and the columns that give another's unit."""
        for name in list(self.positions):
            if name.endswith(tuple(_SIDES)):
                self._read_parts(name)
            if name in _SIDES:
                self._read_side(name)
            if self.vocabulary.meanings[name].units:
                self._read_unit(name)

    def _names(self, name: str) -> str:
        return "|".join(map(plain_name, self.vocabulary.meanings[name].names.split()))

    def _find(self, pattern: str, places: Sequence[int]) -> int | None:
        named = (at for at in places if re.fullmatch(pattern, plain_name(self.headers[at].translate(_MARKS))))
        return next(named, None)

    def _read_parts(self, name: str) -> None:
        names = self._names(name)
        # Beside a maximum, lat_min is a bound.
        if self._find(f"(?:{names})max(?:imum)?", self.unused()) is not None:
            return
        before = self.positions[name]
        parts = {}
        for part, (words, letters) in _PARTS.items():
            at = self._find(f"(?:{names})(?:{words}|{letters})|(?:{words})(?:{names})", self.unused())
            if at is None:
                # pandas numbers a header that is repeated.
                at = self._find(rf"(?:{words})\d?", [at for at in self.unused() if at == before + 1])
            if at is None:
                break
            parts[f"{name} {part}"] = before = at
        if not parts:
            return
        degrees = read.numbers(self.columns, name)
        if (degrees[np.isfinite(degrees)] % 1).any():
            self.reasons |= dict.fromkeys(parts.values(), f"{self.headers[self.positions[name]]} has decimals")
            return
        cells = read.label(self.columns, name)
        cells[(cells == "0") & np.signbit(degrees)] = "-0"
        for at in parts.values():
            cells = np.where(cells == "", "", cells + " " + read.mapped(self.cells(at), lambda cell: cell or "0"))
        self.columns[name] = cells
        self.positions |= parts

    def _read_side(self, angle: str) -> None:
        """A column of N and S straight after the latitude is its hemisphere, whatever it is called."""
        name, letters = _SIDES[angle]
        at = 1 + max(at for column, at in self.positions.items() if column.split()[0] == angle)
        if name not in self.positions and at in self.unused() and self.values[at].dtype == object:
            given = {cell.upper() for cell in set(self.cells(at))} - {""}
            if given and given <= letters:
                self.positions[name] = at
                self.columns[name] = self.values[at]

    def _read_unit(self, name: str) -> None:
        candidates = [at for at in self.unused() if "unit" in self.headers[at].lower()]
        if not candidates or (at := self._find(f"(?:{self._names(name)})units?", candidates)) is None:
            return
        units = set(self.cells(at)[read.label(self.columns, name) != ""]) - {""}
        scales = {scale_of(self.vocabulary.meanings[name].units, unit) for unit in units}
        header_is_bare = re.fullmatch(self._names(name), plain_name(self.headers[self.positions[name]]))
        if not header_is_bare or not scales:
            scales.add(self.scales[name])
        if len(scales) == 1 and (scale := scales.pop()) is not None:
            self.scales[name] = scale
            self.positions[f"{name} unit"] = at
        else:
            self.unscaled[name] = self.positions.pop(name)
            self.reasons[self.unscaled[name]] = f"{self.headers[at]} does not give it one known unit"
            del self.columns[name]

    def objection(self) -> str:
        """Why a column that is not read cannot be passed over; empty if all can."""
        for at in self.unused():
            cause = "" if self.is_own(at) else self._cause(at)
            if cause and any(self.cells(at)):
                return f"the column {self.headers[at][:40]!r} {cause}"
        return ""

    def _cause(self, at: int) -> str:
        vocabulary = self.vocabulary
        plain = plain_name(self.headers[at])
        if plain in _ZONE_HEADERS and self._has_local_times(at):
            return "gives a time zone; write the times in UTC or with their offset, or remove it"
        if any(re.fullmatch(f"{plain_name(name)}(?:deg|km|utc)?", plain) for name in vocabulary.narrowing.split()):
            return "would limit where a row holds, which this table cannot do; keep the rows you want, and remove it"
        for name, meaning in vocabulary.meanings.items():
            if name in self.positions:
                if vocabulary.strict and self._contradicts(at, self.positions[name]):
                    return "is there twice, with other values"
            elif vocabulary.strict and self.unscaled.get(name) == at:
                return f"cannot be read: {self.reasons[at]}"
            elif meaning.clue and re.search(meaning.clue, plain):
                return f"is not known; did you mean {name}? Rename or remove it"
        if vocabulary.strict and plain in ("unit", "units") and not (self._are_usual_units(at) or self._are_names(at)):
            return "gives units; put each in its column's header, as in depth_m"
        return ""

    def _contradicts(self, at: int, other: int) -> bool:
        same_name = self.headers[at].lower() == self.headers[other].lower()
        return same_name and bool((self.cells(at) != self.cells(other)).any())

    def _has_local_times(self, at: int) -> bool:
        zoned = np.array([not _UTC_ZONE.fullmatch(cell) for cell in self.cells(at)], bool)
        for name in {"time", "origin_time"} & set(self.positions):
            in_utc = re.search("utc|gmt", self.headers[self.positions[name]].lower())
            if not in_utc and not all(map(_HAS_ZONE.search, filter(None, read.label(self.columns, name)[zoned]))):
                return True
        return False

    def _are_names(self, at: int) -> bool:
        """A unit may be one of rock: then each row has its own, and none is a unit of measurement."""
        cells = self.cells(at)
        known = [meaning.units for meaning in self.vocabulary.meanings.values() if meaning.units]
        differ = len(set(cells)) == len(cells) > 2
        return differ and all(scale_of(units, cell) is None for units in known for cell in cells)

    def _are_usual_units(self, at: int) -> bool:
        meanings = self.vocabulary.meanings
        read_in = [(meanings[name].units, scale) for name, scale in self.scales.items() if meanings[name].units]
        return all(any(scale_of(units, unit) == scale for units, scale in read_in) for unit in set(self.cells(at)))
