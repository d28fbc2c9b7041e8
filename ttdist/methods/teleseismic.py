"""The distances, 30 to 90 degrees, at which P turns in the lower mantle. Selections, baselines and scores use them."""

from typing import Any

TELESEISMIC_DEG, LAST_TELESEISMIC_DEG = 30.0, 90.0
# In an array by whole degree.
TELESEISMIC_CELLS = slice(int(TELESEISMIC_DEG), int(LAST_TELESEISMIC_DEG) + 1)


def is_teleseismic(distance_deg: Any) -> Any:
    """For the nodes of a curve: both ends count."""
    return (distance_deg >= TELESEISMIC_DEG) & (distance_deg <= LAST_TELESEISMIC_DEG)


def defines_teleseismic_p(distance_deg: Any) -> Any:
    """For readings, which the locator weighs by whole degree: the far end does not count."""
    return (distance_deg >= TELESEISMIC_DEG) & (distance_deg < LAST_TELESEISMIC_DEG)
