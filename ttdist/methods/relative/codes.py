"""The codes of the relative relocation. Tables of results hold their text."""

from ttdist.methods.locator.codes import Code


class PairUse(Code):
    """What became of a differential time."""

    USED = 0, "used"
    NO_EVENT = 1, "no such event"
    SAME_EVENT = 2, "an event with itself"
    NO_POSITION = 3, "no position for the station"
    STATION_MOVED = 4, "the station moved between the events"
    UNPREDICTED = 5, "phase not predicted"
    NO_WEIGHT = 6, "weight 0"
    NO_CORRECTION = 7, "the origin time correction is unknown (-999)"
    NO_EPICENTRE = 8, "the event is withdrawn or has no epicentre"
    FAR_IN_TIME = 9, "over two hours from the origin time"
    NO_GROUP = 10, "the events share no group"


class ReferenceUse(Code):
    """What became of a reference."""

    USED = 0, "used"
    DISAGREES = 1, "disagrees"
    NO_GROUP = 2, "in no group"
    NO_EVENT = 3, "no such event"
