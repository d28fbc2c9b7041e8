"""`ttdist.Store` and `ttdist.Results`: their tables as xarray and Dask objects, selections, and groups."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from ttdist.core.errors import StoreError, UsageError
from ttdist.core.files import Location
from ttdist.core.types import PathLike
from ttdist.store.ownership import kind_of
from ttdist.store.reader import Reader
from ttdist.store.results import PARTITIONED, ResultsReader, read_results
from ttdist.store.store import StoreReader, read_store

if TYPE_CHECKING:
    import xarray as xr

Range = tuple[Any, Any] | None


class Source(Reader):
    """What a store and results share. Either is accepted wherever its path is."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """What `ttdist info` prints.

        Example:
            >>> store.summary()["events"] == len(store.frame("events"))
            True
        """

    def dataset(self, table: str) -> "xr.Dataset":
        """A table as an xarray Dataset, indexed by its keys, with units and CF attributes.

        A table with one key lies along it. Curves and other small tables with several keys are grids, with NaN in
        their gaps. A sparse table, such as `region_terms`, lies along `row` with its keys as a MultiIndex, so `.sel`
        works on it too. A station code with several positions stands for the one with the most readings, and the
        others are labelled like "ALE@82.50,-62.35". Every table can be saved with `to_netcdf` and `to_zarr`.

        Args:
            table: One of `tables`.

        Returns:
            The Dataset. `arrivals` and `region_terms` are lazy, with one Dask chunk a partition.

        Example:
            >>> events = results.dataset("events")
            >>> events["depth_km"].dims, events["depth_km"].attrs["units"]
            (('event_id',), 'km')
            >>> bool(abs(results.dataset("arrivals")["residual_s"].mean().compute()) < 0.5)
            True
        """
        from ttdist.tables.labelled import indexed, plain_values
        from ttdist.views.lazy import dask_columns

        declared = self._table(table)
        if table in PARTITIONED:
            return indexed(dask_columns(self._pieces_or_empty(table), declared), declared)
        return indexed({str(name): plain_values(values) for name, values in self.frame(table).items()}, declared)

    def to_dask(self, table: str) -> Any:
        """A table as a lazy Dask DataFrame, which reads only the columns that a computation uses.

        Args:
            table: One of `tables`. For results it may also be "residuals": the arrivals with their origins and
                stations beside them, as `ttdist.residuals` gives them and the `fit_` functions take them.

        Returns:
            The frame, with one partition for each stored one and text as strings.

        Example:
            >>> counts = store.to_dask("arrivals").groupby("station").size().compute()
            >>> int(counts.sum()) == len(store.frame("arrivals"))
            True
        """
        from ttdist.views.joined import joined_arrivals
        from ttdist.views.lazy import dask_frame

        if table == "residuals" and isinstance(self, ResultsReader):
            return dask_frame(*joined_arrivals(self), table)
        declared = self._table(table)
        return dask_frame(self._pieces_or_empty(table), declared, table)

    def select(
        self,
        *,
        time: Range = None,
        latitude: Range = None,
        longitude: Range = None,
        depth_km: Range = None,
        magnitude: Range = None,
        event_ids: Iterable[str] | None = None,
        stations: Iterable[str] | None = None,
        **unknown: Any,
    ) -> Self:
        """A view of some events, and of their readings at some stations. Nothing is read or copied yet.

        A range is a pair (low, high) that includes both ends; None leaves an end open. It is tested on a store's
        reported origins, and on the relocated ones of results. Tables without events or stations stay whole,
        and so does `stations` of results, whose rows the column `place` counts.

        Args:
            time: Origin times in UTC. A date stands for its midnight, so a year is ("2010", "2011").
            latitude: Degrees north.
            longitude: Degrees east, from west to east; (170, -170) crosses the date line.
            depth_km: Depths in km.
            magnitude: In a store, Mw, else Ms above 4.7, else mb, else the median of those reported.
                In results, the column `magnitude`.
            event_ids: Ids of the events to keep.
            stations: Codes of the stations whose readings are kept. This leaves out no event.

        Returns:
            A source of the same kind, which `run` and `export` accept and which can be narrowed again.

        Example:
            >>> north = store.select(latitude=(0, 90), depth_km=(None, 70))
            >>> bool((north.frame("events")["latitude"] >= 0).all())
            True
        """
        ranges = {"time": time, "latitude": latitude, "longitude": longitude, "depth_km": depth_km}
        limits = ranges | {"magnitude": magnitude, "event_ids": event_ids, "stations": stations} | unknown
        return self._with(self._selection.narrowed(limits))

    def map_groups(
        self,
        by: str,
        function: Callable[[pd.DataFrame], Mapping[str, Any] | None],
        *,
        client: Any = None,
        scratch: PathLike | None = None,
    ) -> "xr.Dataset":
        """Call a function on the arrivals of each event, station or source region, on Dask.

        A task holds about one partition, or one group if that is larger. A store's stations come from its
        by-station layout, which has each reading's phase, time, precision, amplitude and period. Other stations
        and regions are gathered through temporary files.

        Args:
            by: "event", "station" or "region", one of the 1,656 source regions of about 5 degrees.
            function: Takes a DataFrame of one group's arrivals, with `origin_time`, `latitude`, `longitude` and
                `depth_km` of their events. For results it has all the columns of `ttdist.residuals`. It returns a
                mapping from names to numbers, texts, arrays or pandas Series, or None to leave the group out.
            client: A Dask client. By default Dask's current scheduler does the work.
            scratch: A folder or URL that all workers can see, for the temporary files. By default it is Dask's
                temporary directory, which serves on one machine.

        Returns:
            A Dataset along `event_id`, `station` or `region`. A Series adds its index as a second dimension. The
            labels of a DataFrame or a DataArray must be the same in every group, and take the first group's order.

        Example:
            >>> by_station = results.map_groups("station", lambda rows: {"median_s": rows["residual_s"].median()})
            >>> by_station["median_s"].dims
            ('station',)
        """
        from ttdist.views.gathered import as_dataset
        from ttdist.views.groups import AXES, map_groups

        if not isinstance(by, str) or by not in AXES:
            raise UsageError(f"cannot group by {by!r}; choose among {', '.join(AXES)}")
        if not callable(function):
            raise UsageError(f"map_groups needs a function of a DataFrame, not a {type(function).__name__}")
        return as_dataset(by, map_groups(self, by, function, client, None if scratch is None else Location.of(scratch)))


class Store(Source, StoreReader):
    """An ingested bulletin, at one version. `open_store` and `ingest` give one."""

    def summary(self) -> dict[str, Any]:
        # Only here does reading a store need numba.
        from ttdist.ingestion.census import store_summary

        return store_summary(self)


class Results(Source, ResultsReader):
    """The tables of a finished run. `open_results`, `run`, `invert` and `locate` give them."""

    def summary(self) -> dict[str, Any]:
        return ResultsReader.summary(self)


def open_store(store: PathLike) -> Store:
    """Open the newest version of a store.

    Args:
        store: A path or an fsspec URL.

    Returns:
        The store. No table is read until it is asked for.

    Example:
        >>> ttdist.open_store(store.url).tables
        ('events', 'arrivals', 'stations', 'rejects', 'origins', 'magnitudes')
    """
    if isinstance(store, Store) and store._selection:
        return store
    found = read_store(Location.of(store).url)
    return Store(found._where, found._whole)


def open_results(results: PathLike) -> Results:
    """Open finished results.

    Args:
        results: A path or an fsspec URL.

    Returns:
        The results. No table is read until it is asked for.

    Example:
        >>> ttdist.open_results(results.url).attrs["pipeline"]
        'relocate'
    """
    found = read_results(results)
    return found if isinstance(found, Results) else Results(found._where, found._record)


def open_any(url: PathLike) -> Source:
    """Open a store or results, whichever is there."""
    if isinstance(url, Source):
        return url
    where = Location.of(url)
    if kind := kind_of(where):
        return open_store(url) if kind == "store" else open_results(url)
    raise StoreError(
        f"{where} is not a ttdist store or results folder" if where.exists() else f"{where} does not exist"
    )
