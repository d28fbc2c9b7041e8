"""Handing a store's or a run's catalogue to the writer of another program's format."""

from collections.abc import Iterator, Mapping

import pandas as pd

from ttdist.core.errors import UsageError
from ttdist.earth.topography import grid_for
from ttdist.formats.write import catalogue
from ttdist.methods.ehb import layouts
from ttdist.methods.exported import relocated_parts
from ttdist.methods.predict import make_predictor
from ttdist.methods.settings import Earth
from ttdist.store.manifest import EventPartition
from ttdist.store.pieces import StorePiece
from ttdist.store.reader import Reader
from ttdist.store.results import ResultsReader
from ttdist.store.store import StoreReader


def _stored_part(store: StoreReader, entry: EventPartition, names: Mapping[str, list[str]]) -> catalogue.Part:
    pieces = [StorePiece(store._where, entry, table) for table in names]
    return catalogue.stored_part(*(piece.read(names[piece.table]) for piece in pieces))


def _parts(source: Reader) -> Iterator[catalogue.Part]:
    if isinstance(source, StoreReader):
        names = {table: source._table(table).names for table in ("events", "magnitudes", "arrivals")}
        return (_stored_part(source, entry, names) for entry in source._manifest.by_event)
    computed_mb = pd.Series(dtype=float)
    if "magnitudes" in source:
        computed_mb = source.frame("magnitudes").set_index("event_id")["mb"]
    return relocated_parts(source.frame("events"), source.partitions("arrivals"), computed_mb)


def _relocated(source: Reader) -> ResultsReader:
    if not isinstance(source, ResultsReader):
        raise UsageError("the EHB formats describe a relocation: export them from results, not from a store")
    return source


def as_quakeml(source: Reader) -> Iterator[bytes]:
    return catalogue.as_quakeml(_parts(source))


def as_isf(source: Reader) -> Iterator[bytes]:
    return catalogue.as_isf(_parts(source))


def as_hdf(source: Reader) -> Iterator[bytes]:
    yield layouts.as_hdf(_relocated(source).frame("events"))


def as_res(source: Reader) -> Iterator[bytes]:
    results = _relocated(source)
    earth = Earth(**results.attrs["settings"]["earth"])
    model = results._model("model")
    predictor = make_predictor(model, earth, grid_for(earth.topography))
    return layouts.as_res(_parts(results), results.frame("stations"), model, predictor)


WRITERS = {"quakeml": as_quakeml, "isf": as_isf, "hdf": as_hdf, "res": as_res}
