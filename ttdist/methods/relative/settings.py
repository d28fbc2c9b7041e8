"""The settings of the relative relocation."""

from ttdist.core.settings import InputPath, Section, setting


class Relative(Section):
    """Groups of nearby events, solved together."""

    reference: InputPath = setting("", "A table of events of known place: event_id, latitude, longitude and more")
    reference_error_km: float = setting(1.0, "The 90 % radius of a reference that gives no epicentre_error_km", gt=0)
    differential_times: InputPath = setting(
        "", "Correlation times: hypoDD's dt.cc, or lines of two ids, two times, station, phase and weight"
    )
    link_km: float = setting(50.0, "Events this close are linked, if they share stations", gt=0)
    min_shared_stations: int = setting(4, "Stations that two events must share to be linked", ge=1)
    min_events: int = setting(3, "Linked events that make a group; two are enough with differential times", ge=2)
    max_events: int = setting(200, "Most events in a group, with those borrowed from its neighbours", ge=8, le=2000)
    max_width_km: float = setting(200.0, "A zone that is wider than this is cut into groups", gt=0)


SECTIONS = {"relative": Relative}
