"""Matching a table's headers to the columns that a reader knows, with their units."""

import functools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ttdist.core.text import plain_name
from ttdist.core.types import Columns

_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]{0,40})[)\]}]")
_DATE_PATTERN = re.compile(r"(?:yy|mm|dd|hh|ss)[ymdhstfz]*(?:utc)?")
_SPELLINGS = str.maketrans(
    {"\N{MICRO SIGN}": "u", "\N{GREEK SMALL LETTER MU}": "u", "°": "deg", "º": "deg", "%": "percent"}
)


class Meaning(NamedTuple):
    """`names` are separated by blanks, the best first. `units` has a factor for each; "" is a header without one."""

    names: str
    units: Mapping[str, float] | None = None


class Match(NamedTuple):
    """By column, its header's position and its unit's factor; and by position, why a likely header was passed over."""

    positions: Mapping[str, int]
    scales: Mapping[str, float]
    reasons: Mapping[int, str]


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """The columns of one kind of table. Of two that know a header, the earlier takes it.

    `misfit` is given the columns as matched, their plain headers, and all the table's columns by plain header. It
    names one whose values show that its header means something else, and says why.
    """

    meanings: Mapping[str, Meaning]
    required: tuple[str, ...]
    misfit: Callable[[Columns, Mapping[str, str], Columns], tuple[str, str] | None]

    def fits(self, headers: tuple[str, ...]) -> bool:
        return len(headers) >= len(self.required) and set(self.required) <= set(self.match(headers).positions)

    def match(self, headers: tuple[str, ...], barred: frozenset[tuple[str, int]] = frozenset()) -> Match:
        """`barred` has pairs of a column and a position that it must not take."""
        return _match(self, tuple(header[:100] for header in headers), barred)


@functools.cache
def _spellings(vocabulary: Vocabulary) -> dict[str, list[tuple[str, int, str]]]:
    """For each plain header, the columns that it may be, its rank among their names, and the unit that it ends in."""
    found: dict[str, list[tuple[str, int, str]]] = {}
    for column, (names, units) in vocabulary.meanings.items():
        for rank, name in enumerate(names.split()):
            for unit in dict.fromkeys(("", *(units or ()))):
                found.setdefault(plain_name(name + unit), []).append((column, rank, unit))
    return found


def _scale(units: Mapping[str, float] | None, unit: str) -> float | None:
    if units is None or ("utc" in units and _DATE_PATTERN.fullmatch(unit)):
        return 1
    return {plain_name(name): scale for name, scale in units.items()}.get(plain_name(unit))


@functools.lru_cache(256)
def _match(vocabulary: Vocabulary, headers: tuple[str, ...], barred: frozenset[tuple[str, int]]) -> Match:
    offers: dict[str, list[tuple[int, bool, int, float]]] = {}
    reasons = {}
    for at, header in enumerate(headers):
        spelled = re.sub(r"[ _]in[ _]", " ", header.translate(_SPELLINGS).lower())
        bracketed = plain_name("".join(_BRACKETS.findall(spelled)))
        stem = plain_name(_BRACKETS.sub("", spelled))
        for column, rank, suffix in _spellings(vocabulary).get(stem, ()):
            units, unit = vocabulary.meanings[column].units, suffix or bracketed
            if (scale := _scale(units, unit)) is None:
                known = ", ".join([name for name in units or () if name][:3])
                reasons[at] = f"its unit is not {'known' if unit else 'given'}; use one of {known}"
            # "lats" is a plural, not degrees south.
            elif (column, at) not in barred and not (suffix == "s" and scale < 0 and spelled.isalpha()):
                offers.setdefault(column, []).append((rank, not unit, at, scale))
    positions: dict[str, int] = {}
    scales = {}
    for column in vocabulary.meanings:
        free = [offer for offer in sorted(offers.get(column, ())) if offer[2] not in positions.values()]
        if free:
            positions[column], scales[column] = free[0][2:]
            reasons |= {at: f"{headers[positions[column]]} is used" for _, _, at, _ in free[1:]}
    return Match(positions, scales, reasons)
