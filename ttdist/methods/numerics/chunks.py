"""How a solver sees readings that may be spread over many machines."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from ttdist.core.types import Columns


class Chunks(Protocol):
    """Data in chunks of whole events."""

    def total(self, function: Callable[..., Columns], *arguments: Any) -> Columns:
        """Add up function(chunk, *arguments) over the chunks."""

    def derived(self, function: Callable[[Any], Any]) -> "Chunks":
        """The chunks function(chunk), which are kept for repeated totals."""


@dataclass(frozen=True)
class OneChunk:
    data: Any

    def total(self, function: Callable[..., Columns], *arguments: Any) -> Columns:
        return function(self.data, *arguments)

    def derived(self, function: Callable[[Any], Any]) -> "OneChunk":
        return OneChunk(function(self.data))
