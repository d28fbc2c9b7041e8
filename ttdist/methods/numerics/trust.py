"""How far events that a correction was not learned from bear it out, and each event's own share in a correction."""

import numpy as np

from ttdist.core.types import Array

# What an event's reading put into a correction. An event's rows lie together. `key` is place * KINDS + kind.
SHARE = np.dtype([("event", "i4"), ("key", "i4"), ("weight", "f4"), ("value_s", "f4"), ("region", "i2")])
_SIGNIFICANT = 2.0
_EVIDENCE = 7


def share_spans(shares: Array, events: int) -> Array:
    """[event, (first, stop)] of each event's rows."""
    event, spans = shares["event"], np.zeros((events, 2), np.int64)
    first = np.flatnonzero(np.diff(event, prepend=-1))
    spans[event[first], 0], spans[event[first], 1] = first, np.append(first[1:], len(event))[: len(first)]
    return spans


def evidence(event: Array, weight: Array, value_s: Array, correction_s: Array) -> Array:
    """Sums for `trust`, from residuals and the corrections that other events give for them; such sums add up."""
    if not len(event):
        return np.zeros(_EVIDENCE)
    products = (weight * value_s * correction_s).astype(float)
    along, size = np.bincount(event, products), np.bincount(event, weight * correction_s**2)
    return np.array(
        [(size > 0).sum(), along.sum(), size.sum(), along @ along, along @ size, size @ size, products @ products]
    )


def trust(sums: Array, *, mutual: bool = False) -> float:
    """The share of a correction to apply, 0 to 1: the slope of the residuals on it, plus one standard error.

    It is 0 unless the slope is twice its error, in which events and not readings count as independent. With `mutual`,
    each event was predicted from the others, so every pair counts twice.
    """
    events, along, size, along_along, along_size, size_size, products = sums
    if not size > 0:
        return 0.0
    slope = along / size
    scatter = (along_along - 2 * slope * along_size + slope**2 * size_size) * events / max(events - 1, 1)
    error = np.sqrt(max(scatter, products) * (1 + mutual)) / size
    return float(min(1.0, slope + error)) if slope > _SIGNIFICANT * error else 0.0


def is_improvement(before_s2: Array, after_s2: Array) -> bool:
    """Whether events' variances fell by more than twice the standard error of their mean change."""
    gain_s2 = (before_s2 - after_s2)[np.isfinite(before_s2 - after_s2)]
    return len(gain_s2) > 2 and bool(gain_s2.mean() > _SIGNIFICANT * gain_s2.std(ddof=1) / np.sqrt(len(gain_s2)))
