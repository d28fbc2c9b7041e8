"""A reduction over partitions, declared as data: a step for each block, a merge, and a finish."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ttdist.core.errors import UsageError
from ttdist.core.types import Array

Values = dict[str, Any]
Merge = Callable[[Sequence[Any]], Any]


def added(arrays: Sequence[Array]) -> Array:
    """The sum, shorter arrays padded with zeros: a checkpoint may date from when there were fewer stations."""

    def add(one: Array, other: Array) -> Array:
        if np.ndim(one) == 0:
            return one + other
        longer, shorter = (one, other) if len(one) >= len(other) else (other, one)
        total = longer.copy()
        total[: len(shorter)] += shorter
        return total

    return functools.reduce(add, arrays)


def joined(arrays: Sequence[Array]) -> Array:
    """The blocks' rows, in order."""
    return np.concatenate(arrays)


def listed(values: Sequence[Any]) -> list[Any]:
    """A list with each block's value, in order."""
    return [item for value in values for item in (value if isinstance(value, list) else [value])]


class Spill(NamedTuple):
    """Records that cannot be merged, as for a median. They go to storage, to be read back in whole buckets."""

    records: Array
    bucket: Array
    buckets: int


@dataclass(frozen=True)
class Reduction:
    """`block` gives arrays by name. `merge` is one rule for all of them, or a rule for each name.

    Neighbouring blocks are merged, then those results in turn, so a rule must take its own output.
    """

    block: Callable[..., Values]
    merge: Merge | Mapping[str, Merge] = added
    finish: Callable[[Values], Any] = dict

    def merged(self, *blocks: Values) -> Values:
        return {name: _rule(self.merge, name)([block[name] for block in blocks]) for name in blocks[0]}

    def of_one(self, *arguments: Any) -> Any:
        """The result where there is a single block."""
        return self.finish(self.merged(self.block(*arguments)))


def _rule(merge: Merge | Mapping[str, Merge], name: str) -> Merge:
    if not isinstance(merge, Mapping):
        return merge
    try:
        return merge[name]
    except KeyError:
        raise UsageError(f"a reduction has no rule to merge {name!r}, which its block gives") from None


# Several reductions may share one task. Its arrays are then labelled NUMBER.NAME, after the reduction that gave them,
# or NUMBER.NAME.spill for the index of a `Spill`. A name without a number is the task's own.
_SPILL = ".spill"


def labelled_blocks(reductions: Sequence[Reduction], argument: Any, write: Callable[[str, Spill], Array]) -> Values:
    """The blocks of all the reductions. `write` stores a spill under its name, and gives its index."""
    values: Values = {}
    for number, reduction in enumerate(reductions):
        for name, value in reduction.block(argument).items():
            if isinstance(value, Spill):
                values[f"{number}.{name}{_SPILL}"] = write(name, value)
            else:
                values[f"{number}.{name}"] = value
    return values


def _name_in(label: str) -> str:
    return label.partition(".")[2].removesuffix(_SPILL)


def spill_indexes(values: Values) -> Values:
    """The index of each spill among labelled blocks, by its name."""
    return {_name_in(label): index for label, index in values.items() if label.endswith(_SPILL)}


class RulesByLabel(dict[str, Merge]):
    """The rule for any label. Spills and the task's own arrays are `listed`."""

    def __init__(self, reductions: Sequence[Reduction]) -> None:
        self._merges = [reduction.merge for reduction in reductions]

    def __missing__(self, label: str) -> Merge:
        number, dot, name = label.partition(".")
        if not dot or label.endswith(_SPILL):
            return listed
        return _rule(self._merges[int(number)], name)


def finished_together(reductions: Sequence[Reduction], merged: Values, beside: Values) -> Values:
    """What the reductions make of their merged blocks, by name, with the values `beside`. No name may come twice."""
    values = dict(beside)
    for number, reduction in enumerate(reductions):
        own = {_name_in(label): value for label, value in merged.items() if label.startswith(f"{number}.")}
        results = reduction.finish(own)
        if taken := sorted(results.keys() & values.keys()):
            raise UsageError(
                f"a reduction gives {taken[0]!r}, a name that is taken; choose one that is not among: "
                f"{', '.join(sorted(values))}"
            )
        values |= results
    return values
