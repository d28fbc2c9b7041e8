"""xarray's entry point: `xarray.open_datatree(url, engine="ttdist")`. xarray imports it at start, so it is light."""

from collections.abc import Iterable
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint

from ttdist.core.errors import UsageError

_DECODERS = ("mask_and_scale", "decode_times", "decode_timedelta", "use_cftime", "concat_characters", "decode_coords")
Names = str | Iterable[str] | None


class Backend(BackendEntrypoint):
    description = "Open a ttdist store or results, with a group for each table"
    supports_groups = True
    open_dataset_parameters = ("filename_or_obj", "drop_variables", "group", *_DECODERS)

    def open_dataset(  # type: ignore[override]
        self, filename_or_obj: Any, *, drop_variables: Names = None, group: str | None = None, **decoders: Any
    ) -> xr.Dataset:
        from ttdist.api.sources import open_any
        from ttdist.views.opened import opened_table

        if unknown := sorted(set(decoders) - set(_DECODERS)):
            raise UsageError(f"the engine ttdist takes no {', '.join(unknown)}")
        source = open_any(filename_or_obj)
        if not (table := _table_of(group)):
            raise UsageError(
                f"name a table with group=, or use open_datatree; the tables are {', '.join(source.tables)}"
            )
        dropped = [drop_variables] if isinstance(drop_variables, str) else list(drop_variables or ())
        return opened_table(source, table, source.dataset(table), dropped, decoders)

    def open_groups_as_dict(  # type: ignore[override]
        self, filename_or_obj: Any, *, group: str | None = None, **options: Any
    ) -> dict[str, xr.Dataset]:
        from ttdist.api.sources import open_any
        from ttdist.views.opened import plain_attributes

        source = open_any(filename_or_obj)
        if _table_of(group):
            return {".": self.open_dataset(source, group=group, **options)}
        tables = {f"/{name}": self.open_dataset(source, group=name, **options) for name in source}
        attributes = plain_attributes(getattr(source, "attrs", {}))
        return {"/": xr.Dataset(attrs={"Conventions": "CF-1.11", **attributes}), **tables}

    def open_datatree(self, filename_or_obj: Any, **options: Any) -> xr.DataTree:  # type: ignore[override]
        from ttdist.views.opened import as_node

        groups = self.open_groups_as_dict(filename_or_obj, **options)
        return xr.DataTree.from_dict({path: as_node(dataset) for path, dataset in groups.items()})


def _table_of(group: str | None) -> str:
    return (group or "").strip("/")
