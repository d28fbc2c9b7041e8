"""The tables of the time terms."""

from ttdist.tables.declaration import CURVE, STATION, declare

_STATION_TERM = """
    count   | int64   |        | Readings used
    windows | int64   |        | 20-degree azimuth windows with enough readings
    rms0_s  | float64 | s      | Rms of the window means about their mean
    rms1_s  | float64 | s      | Rms of the window means about the whole fit; empty without azimuthal terms
    a0_s    | float64 | s      | Static term, added to the predicted time
    a1_s    | float64 | s      | Amplitude of a1 cos(azimuth - e1), azimuth from station to source
    e1_deg  | float64 | degree | Slow direction of the first azimuthal term
    a2_s    | float64 | s      | Amplitude of a2 cos 2(azimuth - e2)
    e2_deg  | float64 | degree | Slow direction of the second azimuthal term, 0 to 180
    a0_error_s   | float64 | s      | Standard error of a0
    a1_error_s   | float64 | s      | Standard error of a1
    e1_error_deg | float64 | degree | Standard error of e1
    a2_error_s   | float64 | s      | Standard error of a2
    e2_error_deg | float64 | degree | Standard error of e2
    reason  | text | | Why terms are left out
"""

TABLES = {
    "curves": declare(
        "Travel-time curves: P by class from the time terms, if they ran, and the summary curves",
        CURVE,
        keys="phase event_class distance_deg",
        grid=True,
    ),
    "station_terms": declare("Azimuthal station corrections for teleseismic P", STATION, _STATION_TERM, keys="station"),
    "station_windows": declare(
        "Mean teleseismic P residuals in azimuth windows, before the station term",
        STATION,
        """
        azimuth_deg | float64 | degree | Mean azimuth from station to source
        count       | int64   |        | Readings
        mean_s      | float64 | s      | Mean residual
        """,
        keys="station azimuth_deg",
    ),
    "first_curves": declare(
        "The P curves of the time terms' first relocation, before any terms are learned",
        CURVE,
        keys="phase event_class distance_deg",
        grid=True,
    ),
    "class_windows": declare(
        "The means of station_windows for each class of events",
        STATION,
        """
        event_class | text    |        | I (away from subduction) or II (near it)
        azimuth_deg | float64 | degree | Mean azimuth from station to source
        count       | int64   |        | Readings
        mean_s      | float64 | s      | Mean residual
        """,
        keys="station event_class azimuth_deg",
    ),
    "class_differences": declare(
        "The test of source bias: each station's residuals in the azimuth windows that both classes fill",
        STATION,
        """
        windows            | int64   |   | Windows in common
        class_i_s          | float64 | s | Mean of the class I window means
        class_ii_s         | float64 | s | The same for class II
        difference_s       | float64 | s | Class II minus class I
        difference_error_s | float64 | s | Its standard error, from the windows' scatter; empty for one window
        """,
        keys="station",
    ),
    "clock_faults": declare(
        "Spans in which a station's residuals stand apart from its usual level",
        STATION,
        """
        start    | time    |   | First reading of the span
        end      | time    |   | Last reading of the span
        count    | int64   |   | Readings in it
        offset_s | float64 | s | Median residual in the span minus the usual level
        kind     | text    |   | fault if the level comes back, step if the span opens or closes the record
        """,
        keys="station start",
    ),
}
