"""Several reductions that share one task.

Its arrays are labelled NUMBER.NAME, after the reduction that gave them, or NUMBER.NAME.spill for the index of a
`Spill`. A name without a number is the task's own.
"""

from collections.abc import Callable, Sequence
from typing import Any

from ttdist.core.errors import UsageError
from ttdist.core.reduction import Merge, Reduction, Spill, Values, listed, rule_for
from ttdist.core.types import Array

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
        return rule_for(self._merges[int(number)], name)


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
