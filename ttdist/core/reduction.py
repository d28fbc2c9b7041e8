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
        return {name: rule_for(self.merge, name)([block[name] for block in blocks]) for name in blocks[0]}

    def of_one(self, *arguments: Any) -> Any:
        """The result where there is a single block."""
        return self.finish(self.merged(self.block(*arguments)))


def rule_for(merge: Merge | Mapping[str, Merge], name: str) -> Merge:
    if not isinstance(merge, Mapping):
        return merge
    try:
        return merge[name]
    except KeyError:
        raise UsageError(f"a reduction has no rule to merge {name!r}, which its block gives") from None
