"""Writing fixed-width text from columns."""

import numpy as np
import pandas as pd

from ttdist.core.errors import TtdistError
from ttdist.core.types import Array
from ttdist.formats.read.fixed import COLON, DOT, MINUS, SPACE, STAR, ZERO
from ttdist.jit.decorators import kernel
from ttdist.tables.frames import NO_TIME, as_coded


@kernel
def _put_numbers(page: Array, first: int, last: int, values: Array, decimals: int, digits: int) -> None:
    for row in range(len(values)):
        if np.isnan(values[row]):
            continue
        # A number too wide for its decimals gives some up; one that still does not fit is starred.
        for places in range(decimals, -1, -1):
            whole = int(min(abs(values[row]) * 10.0**places + 0.5, 1e17))
            negative = values[row] < 0 and whole > 0
            width = max(digits, places + 1)
            while whole >= 10**width:
                width += 1
            if width + (places > 0) + negative <= last - first + 1:
                break
        else:
            page[row, first - 1 : last] = STAR
            continue
        at = last - 1
        for digit in range(width):
            if places and digit == places:
                page[row, at], at = DOT, at - 1
            page[row, at], at, whole = ZERO + whole % 10, at - 1, whole // 10
        if negative:
            page[row, at] = MINUS


class Page:
    """Blank lines of one width, filled field by field. Columns count from 1 and include both ends."""

    def __init__(self, rows: int, width: int) -> None:
        self.bytes = np.full((rows, width + 1), SPACE, np.uint8)
        self.bytes[:, width] = ord("\n")

    def number(
        self, first: int, last: int, values: Array | pd.Series | float, decimals: int = 0, digits: int = 1
    ) -> None:
        """Right-aligned, with at least `digits` digits; NaN stays blank."""
        _put_numbers(
            self.bytes, first, last, np.array(np.broadcast_to(values, len(self.bytes)), float), decimals, digits
        )

    def text(
        self, first: int, last: int, values: Array | pd.Series | str, name: str = "", *, right: bool = False
    ) -> None:
        """Text that is too long is an error if it has a `name`, and is cut otherwise."""
        column = as_coded(
            pd.Series([values] if isinstance(values, str) else values, dtype=getattr(values, "dtype", object))
        )
        width = last - first + 1
        cells = [" ".join(label.split()).encode("ascii", "replace") for label in column.categories]
        for code in np.unique(column.codes) if name and any(len(cell) > width for cell in cells) else ():
            if len(cells[code]) > width:
                raise TtdistError(f"the {name} {column.categories[code]!r} does not fit this format's {width} columns")
        padded = b"".join((cell.rjust(width) if right else cell.ljust(width))[:width] for cell in cells)
        self.bytes[:, first - 1 : last] = np.frombuffer(padded, np.uint8).reshape(-1, width)[column.codes]

    def clock(self, first: int, time_us: Array, decimals: Array | int) -> None:
        """hh:mm:ss with up to three decimals, cut and not rounded; blank where there is no time."""
        seconds = time_us // 10**6
        for at, part in enumerate((seconds // 3600 % 24, seconds // 60 % 60, seconds % 60)):
            self.number(first + 3 * at, first + 3 * at + 1, part, digits=2)
        self.number(first + 9, first + 11, time_us // 1000 % 1000, digits=3)
        field = self.bytes[:, first - 1 : first + 11]
        field[:, [2, 5, 8]] = COLON, COLON, DOT
        shown = np.where(time_us == NO_TIME, 0, np.where(decimals > 0, 9 + decimals, 8))
        field[np.arange(12) >= shown[:, None]] = SPACE

    def lines(self, first: int, stop: int) -> bytes:
        return self.bytes[first:stop].tobytes()


def rounded_us(time_us: Array, decimals: int) -> Array:
    step = 10 ** (6 - decimals)
    return (time_us + step // 2) // step * step
