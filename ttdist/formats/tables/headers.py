"""Matching a table's headers to the columns that a reader knows, with their units."""

import functools
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ttdist.core.text import plain_name
from ttdist.core.types import Columns

_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]{0,40})[)\]}]")
_DATE_PATTERN = re.compile(r"(?:yy|mm|dd|hh|ss)[ymdhstfz]*(?:utc)?")
_SPELLINGS = str.maketrans(
    {"\N{MICRO SIGN}": "u", "\N{GREEK SMALL LETTER MU}": "u", "°": "deg", "º": "deg", "%": "percent"}
)
# After a unit, these words make another unit of it, or turn its sign.
_CHANGING_WORDS = re.compile(
    r"per|by|over|times|x|squared|hz|(?:milli|micro|nano|arc)?(?:s|sec|second|min|minute)s?|[md]+s*"
    r"|neg(?:ative)?|minus|plus|log|tenths?|hundredths?|thousands?|south\w*|west\w*|radius"
)
# These say what is measured, where a header has no unit.
_DESCRIPTION = re.compile(r"(?:layer|top|of|the|mean|average|sea|level|surface|below|above|[ab]m?sl|\W)+")
_UPWARDS = re.compile(r"above|up(?:wards?)?|am?sl|elevation|height|altitude")
_DOWNWARDS = re.compile(r"below|beneath|under|down(?:wards?)?|bm?sl|depth")


class Meaning(NamedTuple):
    """`names` are separated by blanks, the best first. `units` has a factor for each; "" is a header without one.

    Two patterns serve where no header has one of the names. A header that matches `loose` is taken. One whose plain
    name holds `clue` may be this column or not, so the table is refused.
    """

    names: str
    units: Mapping[str, float] | None = None
    loose: str = ""
    clue: str = ""


class Match(NamedTuple):
    """By column, its header's position and its unit's factor; and by position, why a likely header was passed over.

    `unscaled` has, by column, the position of a header that names it in a unit that is not known. `outranked` has
    the positions of those that were passed over only for a better name.
    """

    positions: Mapping[str, int]
    scales: Mapping[str, float]
    reasons: Mapping[int, str]
    unscaled: Mapping[str, int]
    outranked: frozenset[int]


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """The columns of one kind of table. Of two that know a header, the earlier takes it.

    `misfit` is given the columns as matched, their plain headers, and all the table's columns by plain header. It
    names one whose values show that its header means something else, and says why, unless the column is ttdist's own.

    An entry of `required` may give alternatives, as "vs or vp_vs". `own` has the headers that ttdist's own tables of
    this kind add, which need no warning. A `strict` table is used whole or not at all. `narrowing` has the names of
    columns that would limit where a row holds, and that this kind of table cannot honour.
    """

    meanings: Mapping[str, Meaning]
    required: tuple[str, ...]
    misfit: Callable[[Columns, Mapping[str, str], Columns], tuple[str, str] | None] = lambda *_: None
    own: Collection[str] = ()
    strict: bool = False
    narrowing: str = ""

    def missing(self, columns: Collection[str]) -> list[str]:
        return [entry for entry in self.required if not any(name in columns for name in entry.split(" or "))]

    def fits(self, headers: tuple[str, ...]) -> bool:
        return len(headers) >= len(self.required) and not self.missing(self.match(headers).positions)

    def match(self, headers: tuple[str, ...], barred: frozenset[tuple[str, int]] = frozenset()) -> Match:
        """`barred` has pairs of a column and a position that it must not take."""
        return _match(self, tuple(header[:100] for header in headers), barred)


@functools.cache
def _spellings(vocabulary: Vocabulary) -> dict[str, list[tuple[str, int, str]]]:
    """For each plain header, the columns that it may be, its rank among their names, and the unit that it ends in."""
    found: dict[str, list[tuple[str, int, str]]] = {}
    for column, meaning in vocabulary.meanings.items():
        for rank, name in enumerate(meaning.names.split()):
            for unit in dict.fromkeys(("", *(meaning.units or ()))):
                found.setdefault(plain_name(name + unit), []).append((column, rank, unit))
    return found


def _loosely(vocabulary: Vocabulary, header: str) -> list[tuple[str, int, str]]:
    """The same for a header that has none of the names."""
    last_word = re.split(r"[_ ]", header)[-1]
    return [
        (column, len(meaning.names.split()), last_word if last_word in (meaning.units or ()) else "")
        for column, meaning in vocabulary.meanings.items()
        if meaning.loose and re.match(meaning.loose, header)
    ]


def scale_of(units: Mapping[str, float] | None, unit: str) -> float | None:
    """The factor of a unit, or None if it is not among them."""
    unit = unit.translate(_SPELLINGS).lower()
    if units is None or ("utc" in units and _DATE_PATTERN.fullmatch(unit)):
        return 1
    return {plain_name(name): scale for name, scale in units.items()}.get(plain_name(unit))


def _bracketed_unit(header: str, column: str, units: Mapping[str, float] | None) -> str:
    """What a header has in brackets, without the words after a known unit that only describe it, as in (km bsl)."""
    whole = " ".join(_BRACKETS.findall(header))
    # Words after a time's unit may give another zone or epoch.
    if units is None or "utc" in units or scale_of(units, whole) is not None:
        return plain_name(whole)
    opposite = _DOWNWARDS if "elevation" in column else _UPWARDS
    words = re.findall(r"[^\s,;]+", whole.replace(".", "").removeprefix("in "))
    while words and scale_of(units, "".join(words)) is None:
        word = words.pop()
        if not word.isalpha() or word in units or _CHANGING_WORDS.fullmatch(word) or opposite.fullmatch(word):
            return plain_name(whole)
    return plain_name("".join(words) if words or _DESCRIPTION.fullmatch(whole.replace(".", "")) else whole)


@functools.lru_cache(256)
def _match(vocabulary: Vocabulary, headers: tuple[str, ...], barred: frozenset[tuple[str, int]]) -> Match:
    offers: dict[str, list[tuple[int, bool, int, float]]] = {}
    reasons = {}
    unscaled = {}
    for at, header in enumerate(headers):
        spelled = re.sub(r"[ _]in[ _]", " ", header.translate(_SPELLINGS).lower())
        stem = plain_name(_BRACKETS.sub("", spelled))
        for column, rank, suffix in _spellings(vocabulary).get(stem) or _loosely(vocabulary, spelled):
            units = vocabulary.meanings[column].units
            unit = suffix or _bracketed_unit(spelled, column, units)
            if (scale := scale_of(units, unit)) is None:
                known = ", ".join([name for name in units or () if name][:3])
                reasons[at] = f"its unit is not {'known' if unit else 'given'}; use one of {known}"
                unscaled[column] = at
            # "lats" is a plural, not degrees south.
            elif (column, at) not in barred and not (suffix == "s" and scale < 0 and spelled.isalpha()):
                offers.setdefault(column, []).append((rank, not unit, at, scale))
    positions: dict[str, int] = {}
    scales = {}
    outranked: set[int] = set()
    for column in vocabulary.meanings:
        free = [offer for offer in sorted(offers.get(column, ())) if offer[2] not in positions.values()]
        if free:
            positions[column], scales[column] = free[0][2:]
            reasons |= {at: f"{headers[positions[column]]} is used" for _, _, at, _ in free[1:]}
            outranked.update(at for _, _, at, _ in free[1:])
    return Match(positions, scales, reasons, unscaled, frozenset(outranked))
