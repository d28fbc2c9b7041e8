"""What the columns of tables of picks and of stations may be called, and when a name misleads."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ttdist.core.text import plain_name
from ttdist.core.types import Array, Columns
from ttdist.earth.constants import KM_PER_DEG
from ttdist.formats.tables import cells as read
from ttdist.formats.tables.headers import Meaning, Vocabulary
from ttdist.tables.schema import RESULTS, STORE


def _units(scale: float, names: str) -> dict[str, float]:
    return dict.fromkeys(names.split(), scale)


def _prefixed(prefixes: str, names: str) -> str:
    return " ".join(f"{prefix}_{name}" for prefix in prefixes.split() for name in names.split())


_BARE = {"": 1.0}
_DEGREES = _units(1, "deg degree degrees d dd decimal_degrees")
_NORTH = _BARE | _DEGREES | _units(1, "wgs84 n degn north degrees_north dms") | _units(-1, "s degs south")
_EAST = _BARE | _DEGREES | _units(1, "wgs84 e dege east degrees_east dms") | _units(-1, "w degw west")
_LENGTHS = _units(1, "m metres meters masl asl") | _units(1000, "km kilometres kilometers") | _units(0.3048, "ft feet")
_METRES = _BARE | _LENGTHS
_KILOMETRES = _BARE | {unit: scale / 1000 for unit, scale in _LENGTHS.items()}
_SECONDS = _BARE | _units(1, "s sec seconds") | {"ms": 1e-3}
_UTC = _BARE | _units(1, "utc gmt ut iso iso8601 epoch unix s ms")
_NANOMETRES = _BARE | {"nm": 1, "um": 1e3, "micron": 1e3, "microns": 1e3, "mm": 1e6, "m": 1e9}
_LATITUDE, _LONGITUDE, _OF_EVENT = "latitude lat", "longitude lon long lng", "event origin source ev"
_CODE = "station_code sta_code code station sta stn station_id trace_id seed_id nslc site_code station_name"
_NETWORK = Meaning("network net network_code deployment")
_HEMISPHERES = {
    "north_south": Meaning("ns north_south lat_ns lat_hemisphere latitude_hemisphere lat_hem lat_dir"),
    "east_west": Meaning("ew east_west lon_ew lon_hemisphere longitude_hemisphere lon_hem lon_dir"),
}
# Plain headers that start so do not say whose time they hold.
ANY_TIME = ("time", "datetime")
_ELEVATION = "elevation elev altitude alt height"


def _distinct(*columns: Array) -> int:
    key = np.zeros(len(columns[0]), np.int64)
    for values in columns:
        key = pd.factorize(key * len(key) + pd.factorize(values, use_na_sentinel=False)[0])[0]
    return int(key.max(initial=-1)) + 1


def _code_misfit(table: Columns, headers: Mapping[str, str], given: Columns) -> tuple[str, str] | None:
    rival = next((given[name] for name in ("station", "sta", "stn") if name in given), None)
    if headers.get("station") == "code" and rival is not None:
        numbered = all(cell.isdigit() for cell in read.text(table, "station"))
        if numbered or _distinct(table["station"]) < _distinct(rival):
            return "station", "it does not hold station codes"
    return None


def _belongs_to_stations(table: Columns, name: str) -> bool:
    """Whether a column has one value for each station, and so several for an event."""
    filled = read.label(table, name) != ""
    event, station, values = (table[column][filled] for column in ("event_id", "station", name))
    if _distinct(event, values) <= 2 * _distinct(event):
        return False
    return _distinct(station, values) == _distinct(station)


def _is_time_of_events(table: Columns, given: Columns) -> bool:
    """Whether the column taken for the picks' times has one value for each event, and another column has more."""
    rivals = [
        values
        for header, values in given.items()
        if values is not table["time"] and "time" in PICKS.match((header,)).positions
    ]
    if not rivals:
        return False
    count = _distinct(table["event_id"], table["time"])
    events = _distinct(table["event_id"])
    return count == events and any(_distinct(table["event_id"], values) > events for values in rivals)


def _holds_no_flags(table: Columns, name: str) -> bool:
    cells = {cell.lower() for cell in set(read.label(table, name))} - {""}
    return bool(cells) and cells.isdisjoint((*read.YES, *read.NO))


def _pick_misfit(table: Columns, headers: Mapping[str, str], given: Columns) -> tuple[str, str] | None:
    if "event_id" not in table or "station" not in table:
        return None
    if headers["station"] == "id" and all(cell.isdigit() for cell in read.text(table, "station")):
        return "station", "it does not hold station codes"
    if headers.get("phase") == "type" and not all(cell[:1] in "PpSs" for cell in read.label(table, "phase")):
        return "phase", "it does not hold phases"
    if headers.get("time", "").startswith(ANY_TIME) and _is_time_of_events(table, given):
        return "time", "it has one value for each event"
    if "ms" in headers and np.count_nonzero(read.numbers(table, "ms") > 12) > len(table["line"]) / 2:
        return "ms", "it does not hold magnitudes"
    for name in ("used", "excluded", "amplitude_excluded"):
        if name in table and _holds_no_flags(table, name):
            is_ours = headers[name] == "use" and "place" in given
            return name, "" if is_ours else "it does not hold true or false"
    associated = headers["event_id"] in ("eventindex", "eventidx") or "phasescore" in given
    if associated and headers.get("amplitude_nm") in ("amplitude", "amp", "phaseamplitude", "phaseamp"):
        return "amplitude_nm", "a picker's amplitude is often a velocity; name it amplitude_nm if it is one in nm"
    if headers.get("amplitude_nm") in ("phaseamplitude", "phaseamp"):
        return "amplitude_nm", "its unit is not given"
    if headers.get("origin_time") == "time" and (
        _distinct(table["event_id"], table["origin_time"]) > max(_distinct(table["event_id"]), len(table["line"]) / 2)
    ):
        return "origin_time", "it differs within an event, so it is no origin time"
    for name in ("latitude", "longitude", "depth_km"):
        bare = headers.get(name, "").startswith(("lat", "lon", "lng", "dep"))
        if bare and _belongs_to_stations(table, name):
            return name, "it goes with the station, not the event"
        if headers.get(f"station_{name}", "").startswith(("lat", "lon", "lng")) and _distinct(
            table["station"], table[f"station_{name}"]
        ) > _distinct(table["station"]):
            return f"station_{name}", "it does not go with the station"
    return _code_misfit(table, headers, given)


def _station_misfit(table: Columns, headers: Mapping[str, str], given: Columns) -> tuple[str, str] | None:
    event_names = map(plain_name, PICKS.meanings["event_id"].names.split())
    event = next((given[name] for name in event_names if name in given), None)
    if event is not None and "latitude" in table and "station" in table:
        one_for_each_event = _distinct(event, table["latitude"]) == _distinct(event)
        if one_for_each_event and _distinct(event, table["station"]) > _distinct(event):
            return "latitude", "it goes with the event, not the station"
    if "depth_m" in table and "elevation_m" not in table:
        return "depth_m", "there is no elevation to take it from"
    if "depth_m" in table:
        # Associators' lists give the elevation again, as a depth below sea level in km.
        elevation, depth = read.numbers(table, "elevation_m"), read.numbers(table, "depth_m")
        both = np.isfinite(elevation) & np.isfinite(depth)
        for scale in (1, 1000) if depth[both].any() else ():
            if np.allclose(depth[both] * scale, -elevation[both], rtol=0.01, atol=scale / 100):
                return "depth_m", "it repeats the elevation"
    return _code_misfit(table, headers, given)


PICKS = Vocabulary(
    {
        "event_id": Meaning("event_id evid event id_event event_index event_idx event_number event_no ev_id"),
        "station": Meaning(f"{_CODE} id"),
        "time": Meaning(
            "arrival_time pick_time phase_time onset_time arr_time time_pick peak_time time arrival datetime timestamp",
            _UTC,
        ),
        "date": Meaning("arrival_date pick_date", _UTC),
        "row_date": Meaning("date", _UTC),
        "phase": Meaning("phase reported_phase phase_name phase_hint phase_type phase_code iphase type"),
        "network": _NETWORK,
        "channel": Meaning("channel channel_code chan cha component comp"),
        "pick_id": Meaning("pick_id arrival_id arid pick_idx pick_index"),
        "amplitude_nm": Meaning("amplitude amp phase_amplitude phase_amp", _NANOMETRES),
        "period_s": Meaning("period per", _SECONDS),
        "precision": Meaning("precision"),
        "time_uncertainty_s": Meaning(
            "time_uncertainty pick_uncertainty uncertainty time_error pick_error deltim sigma", _SECONDS
        ),
        "reported_weight": Meaning(
            "reported_weight time_weight pick_weight weight phase_score probability prob phase_prob peak_value",
            _BARE | {"percent": 0.01},
        ),
        "back_azimuth_deg": Meaning("back_azimuth baz", _BARE | _DEGREES),
        "slowness_s_per_deg": Meaning(
            "slowness slow horizontal_slowness",
            _BARE | _units(1, "s/deg s_per_deg sec/deg s/degree") | _units(KM_PER_DEG, "s/km s_per_km"),
        ),
        "snr": Meaning("snr signal_to_noise", _BARE | {"ratio": 1}),
        "excluded": Meaning("excluded exclude rejected"),
        "used": Meaning("time_used used use time_defining defining"),
        "amplitude_excluded": Meaning("amplitude_excluded"),
        "distance_deg": Meaning(
            "reported_distance distance dist epicentral_distance delta", _DEGREES | {"km": 1 / KM_PER_DEG}
        ),
        "residual_s": Meaning("reported_residual residual time_residual tres timeres res", _SECONDS),
        "origin_time": Meaning("origin_time event_time otime source_time time_event origin time", _UTC),
        "origin_date": Meaning("origin_date event_date", _UTC),
        "latitude": Meaning(f"{_prefixed(_OF_EVENT, _LATITUDE)} evla {_LATITUDE}", _NORTH),
        "longitude": Meaning(f"{_prefixed(_OF_EVENT, _LONGITUDE)} evlo {_LONGITUDE}", _EAST),
        **_HEMISPHERES,
        "depth_km": Meaning(f"{_prefixed(_OF_EVENT, 'depth')} evdp depth dep", _KILOMETRES),
        "event_type": Meaning("event_type etype"),
        "magnitude": Meaning("magnitude mag event_magnitude"),
        "magnitude_type": Meaning("magnitude_type mag_type"),
        **{name: Meaning(name) for name in ("mb", "ms", "mw", "ml", "agency")},
        "station_latitude": Meaning(f"{_prefixed('station sta', _LATITUDE)} stla {_LATITUDE}", _NORTH),
        "station_longitude": Meaning(f"{_prefixed('station sta', _LONGITUDE)} stlo {_LONGITUDE}", _EAST),
        "station_elevation_m": Meaning(f"{_prefixed('station sta', 'elevation elev')} stel {_ELEVATION}", _METRES),
    },
    ("event_id", "station", "time"),
    _pick_misfit,
    # In ttdist's own tables `time` is always read.
    own={*RESULTS["arrivals"].names, *STORE["arrivals"].names, *RESULTS["events"].names, "station_azimuth_deg"}
    - {"time"},
)
_OF_ORIGINS = "event_id origin_time origin_date latitude longitude depth_km event_type magnitude magnitude_type"
ORIGINS_ALONE = Vocabulary(
    {name: PICKS.meanings[name] for name in (*_OF_ORIGINS.split(), *_HEMISPHERES, "mb", "ms", "mw", "ml", "agency")},
    ("event_id", "origin_time", "latitude", "longitude"),
    own=(*RESULTS["events"].names, *STORE["events"].names),
)
STATIONS = Vocabulary(
    {
        "station": Meaning(f"{_CODE} name site id"),
        "latitude": Meaning(f"{_prefixed('station sta', _LATITUDE)} stla {_LATITUDE}", _NORTH),
        "longitude": Meaning(f"{_prefixed('station sta', _LONGITUDE)} stlo {_LONGITUDE}", _EAST),
        **_HEMISPHERES,
        "elevation_m": Meaning(
            f"sensor_elevation {_prefixed('station sta site ground surface', 'elevation elev')} stel {_ELEVATION}",
            _METRES,
            clue="(elev|elevation|altitude)(m|km|ft|masl)$",
        ),
        "depth_m": Meaning("sensor_depth local_depth borehole_depth burial_depth burial stdp depth", _METRES),
        "network": _NETWORK,
        "start": Meaning(
            "start start_time start_date opened open ondate opening_date date_opened installed from", _UTC
        ),
        "end": Meaning("end end_time end_date closed close offdate closing_date date_closed removed to", _UTC),
    },
    ("station", "latitude", "longitude"),
    _station_misfit,
    own=STORE["stations"].names,
)
