"""Putting computed mb into the catalogue, whichever of the two was made first."""

from ttdist.methods.locator.catalogue import frequency_magnitude, with_computed_mb
from ttdist.stages.job import Outputs

_STAGE = "relocate"


def use_computed_mb(outputs: Outputs) -> None:
    if not {"events", "magnitudes"} <= outputs.frames.keys():
        return
    before = outputs.frames["events"]
    events = with_computed_mb(before, outputs.frames["magnitudes"])
    (_, outdated), (table, fit) = (
        frequency_magnitude(one["magnitude"][one["status"] != "skipped"].to_numpy()) for one in (before, events)
    )
    for name in outdated:
        outputs.scores.pop(f"{_STAGE}.{name}", None)
    outputs.record(_STAGE, {"events": events, "frequency_magnitude": table}, fit, [])
