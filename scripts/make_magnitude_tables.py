"""Make the shipped mb curves and thresholds.

    python scripts/make_magnitude_tables.py GRmbQ.dat VCmbQ.dat thresholds.csv isc_stations.txt

The first two are the published curves as iLoc distributes them, the third is Table 1 of Lilwall (1986), and the last
is the ISC's station registry.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from ttdist.earth.constants import DATA


def curve(name: str, path: str, offset: float) -> pd.DataFrame:
    """A row for each depth and a column for each degree; `offset` converts to A in nm, zero to peak."""
    lines = [line for line in Path(path).read_text().splitlines() if not line.startswith("#")]
    values = np.array(" ".join(lines).split(), float)
    distances, rest = np.split(values[1:], [int(values[0])])
    depths, rest = np.split(rest[1:], [int(rest[0])])
    table = pd.DataFrame(rest[2:].reshape(len(distances), -1).T + offset, columns=distances.astype(int))
    table.index = pd.MultiIndex.from_product([[name], depths.astype(int)], names=["curve", "depth_km"])
    return table.loc[:, 20:100]


def main(gutenberg_richter: str, veith_clawson: str, thresholds: str, registry: str) -> None:
    # The first is for microns, and the second for nm from peak to peak.
    curves = [curve("gutenberg-richter", gutenberg_richter, -3), curve("veith-clawson", veith_clawson, np.log10(2))]
    pd.concat(curves).to_csv(DATA / "mb_curves.csv", float_format="%.2f")
    table = pd.read_csv(thresholds, keep_default_na=False).sort_values(["station", "first_month"])
    codes = {line.split(",")[0].strip() for line in Path(registry).read_text().splitlines()}
    unknown = ~table["station"].isin(codes)
    # Periods that overlap or run backwards show a misread date, or another station's misread code.
    before = table.groupby("station")["last_month"].shift(fill_value="")
    confused = table["station"][(table["first_month"] <= before) | (table["last_month"] < table["first_month"])]
    kept = table[~unknown & ~table["station"].isin(confused)]
    kept.to_csv(DATA / "lilwall86_thresholds.csv", index=False)
    print(f"kept {len(kept)} of {len(table)} rows, for {kept['station'].nunique()} stations")
    print("not registered:", *table["station"][unknown].unique(), "\nconfused periods:", *confused.unique())


if __name__ == "__main__":
    main(*sys.argv[1:])
