"""Class I against class II residuals at each station: the 1983 paper's test of source bias."""

from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.methods.places import station_columns
from ttdist.methods.time_terms.station_terms import Windows


def class_tables(sums: Array, places: pd.DataFrame, min_readings: int) -> dict[str, Any]:
    """From window sums as [station, class, window, sum]. Differences are class II minus class I, in seconds.

    Only windows that both classes fill are compared, so that a station's azimuthal terms do not pass for source bias.
    """
    windows = Windows(sums.reshape(-1, *sums.shape[2:]).astype(float), min_readings)
    row, window = np.nonzero(windows.full)
    place, shared = np.nonzero(windows.full[0::2] & windows.full[1::2])
    means_s = {"class_i_s": windows.mean_s[2 * place, shared], "class_ii_s": windows.mean_s[2 * place + 1, shared]}
    pairs = pd.DataFrame(means_s | {"difference_s": means_s["class_ii_s"] - means_s["class_i_s"]}).groupby(place)
    stations = pairs.mean().assign(windows=pairs.size(), difference_error_s=pairs["difference_s"].sem())
    return {
        "class_windows": {
            **station_columns(places, row // 2),
            "event_class": np.array(["I", "II"])[row % 2],
            "azimuth_deg": np.degrees(windows.azimuth[row, window]) % 360,
            "count": windows.counts[row, window],
            "mean_s": windows.mean_s[row, window],
        },
        "class_differences": stations.assign(**station_columns(places, stations.index.to_numpy(int))).reset_index(
            drop=True
        ),
    }
