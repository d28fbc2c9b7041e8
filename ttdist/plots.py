"""The report's figures. Each takes results, or their path, and returns a matplotlib Figure.

One that the results hold nothing for raises `ttdist.TtdistError`. Three more, which are not in the report, take
what `ttdist.compare` gave: `comparison`, `depth_offsets` and `mislocation_vectors`.
"""

from ttdist.report.catalogue import (
    cross_section,
    epicentres,
    event_variance,
    frequency_magnitude,
    relocation_vectors,
    residual_density,
)
from ttdist.report.comparison import comparison as comparison
from ttdist.report.comparison import depth_offsets as depth_offsets
from ttdist.report.comparison import mislocation_vectors as mislocation_vectors
from ttdist.report.corrections import (
    patch_corrections,
    region_corrections,
    second_terms,
    slow_directions,
    static_terms,
    station_azimuth,
)
from ttdist.report.curves import amplitude_curves, model_fit, summary_curves, velocity_model

__all__ = [
    "amplitude_curves",
    "cross_section",
    "epicentres",
    "event_variance",
    "frequency_magnitude",
    "model_fit",
    "patch_corrections",
    "region_corrections",
    "relocation_vectors",
    "residual_density",
    "second_terms",
    "slow_directions",
    "static_terms",
    "station_azimuth",
    "summary_curves",
    "velocity_model",
]
