"""The kinds of a catalogue's magnitude, and which of them come from the bulletin."""

from ttdist.methods.locator.codes import Code


class MagnitudeKind(Code):
    """The column `magnitude_type` of the results' events holds the text."""

    NONE = 0, ""
    MW = 1, "Mw"
    MS = 2, "Ms"
    MB = 3, "mb"
    COMPUTED_MB = 4, "computed mb"
    STATION_COUNT = 5, "stations"


# In order of preference. Every other kind is ttdist's own.
REPORTED_TYPES = (MagnitudeKind.MW.text, MagnitudeKind.MS.text, MagnitudeKind.MB.text)
