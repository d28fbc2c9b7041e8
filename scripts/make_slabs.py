"""Make a half-degree grid of subducting slabs from Slab2 (Hayes et al. 2018, USGS, public domain).

    python scripts/make_slabs.py FOLDER_OF_DEPTH_GRIDS

Each cell holds the least and the greatest depth of any slab's top within about 80 km of its centre, since a steep slab
spans hundreds of km in depth there and an epicentre is itself uncertain.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import maximum_filter, minimum_filter

from ttdist.earth.constants import DATA

least, greatest = np.full((360, 720), np.inf), np.full((360, 720), -np.inf)
for file in sorted(Path(sys.argv[1]).glob("*_dep_*.grd")):
    with xr.open_dataset(file) as grid:
        top = (-grid["z"]).to_series().dropna()
    latitude, longitude = (top.index.get_level_values(level).to_numpy() for level in (0, 1))
    cell = ((latitude + 90) * 2).astype(int), ((longitude + 180) * 2).astype(int) % 720
    np.minimum.at(least, cell, top.to_numpy())
    np.maximum.at(greatest, cell, top.to_numpy())
tops = np.stack([minimum_filter(least, 3, mode="wrap"), maximum_filter(greatest, 3, mode="wrap")])
np.savez_compressed(DATA / "slabs.npz", top_km=np.where(np.isfinite(tops), tops.clip(1).round(), 0).astype(np.int16))
