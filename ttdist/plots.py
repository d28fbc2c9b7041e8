"""The report's figures. Each takes results, or their path, and returns a matplotlib Figure.

One that the results hold nothing for raises `ttdist.TtdistError`. Three more, which are not in the report, take
what `ttdist.compare` gave: `comparison`, `depth_offsets` and `mislocation_vectors`.
`residuals_before_after` takes two results. `event_sheet` and `station_sheet` also take an id or a code.
"""

from ttdist.report.amplitudes import amplitude_curves, amplitude_scatter, amplitude_terms, standard_curves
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
from ttdist.report.curves import model_fit, summary_curves, velocity_model
from ttdist.report.groups import group_before_after
from ttdist.report.model import summary_histograms
from ttdist.report.model import velocity_models as velocity_models
from ttdist.report.residuals import residuals_before_after as residuals_before_after
from ttdist.report.residuals import water_depth_residuals
from ttdist.report.sheets import event_sheet, station_sheet
from ttdist.report.source_bias import class_differences, class_residuals, curves_before_after

__all__ = [
    "amplitude_curves",
    "amplitude_scatter",
    "amplitude_terms",
    "class_differences",
    "class_residuals",
    "cross_section",
    "curves_before_after",
    "epicentres",
    "event_sheet",
    "event_variance",
    "frequency_magnitude",
    "group_before_after",
    "model_fit",
    "patch_corrections",
    "region_corrections",
    "relocation_vectors",
    "residual_density",
    "second_terms",
    "slow_directions",
    "standard_curves",
    "static_terms",
    "station_azimuth",
    "station_sheet",
    "summary_curves",
    "summary_histograms",
    "velocity_model",
    "water_depth_residuals",
]
