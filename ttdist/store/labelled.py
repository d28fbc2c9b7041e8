"""Tables as labelled xarray datasets."""

import numpy as np
import pandas as pd
import xarray as xr

from ttdist._tables import Table


def to_dataset(frame: pd.DataFrame, table: Table) -> xr.Dataset:
    """One variable a column along `row`, with units and meanings."""
    known = {column.name: column for column in table.columns}
    variables = {}
    for name, values in frame.items():
        text = not (pd.api.types.is_numeric_dtype(values) or pd.api.types.is_datetime64_any_dtype(values))
        column = known.get(str(name))
        attributes = {"long_name": column.meaning, **({"units": column.unit} if column.unit else {})} if column else {}
        variables[name] = ("row", np.asarray(values, dtype=object if text else None), attributes)
    return xr.Dataset(variables, attrs={"description": table.meaning})
