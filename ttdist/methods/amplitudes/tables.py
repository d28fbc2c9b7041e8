"""The tables of the amplitude method."""

from ttdist.tables.declaration import DEPTH_RANGE, EVENT_ID, STATION, declare

TABLES = {
    "amplitude_curves": declare(
        "Smoothed amplitude-distance curves at half degrees",
        DEPTH_RANGE,
        """
        distance_deg | float64 | degree | Distance
        correction   | float64 |        | Added to log10(A/T); zero mean over 30-90 degrees
        error        | float64 |        | Standard error; 95 % limits are 1.96 times this
        """,
        keys="depth_min_km distance_deg",
        grid=True,
    ),
    "amplitude_cells": declare(
        "The distance terms before smoothing",
        DEPTH_RANGE,
        """
        distance_deg | float64 | degree | Centre of the cell
        count        | int64   |        | Readings in it
        correction   | float64 |        | Added to log10(A/T); empty for an empty cell
        error        | float64 |        | Standard error
        """,
        keys="depth_min_km distance_deg",
        grid=True,
    ),
    "amplitude_station_terms": declare(
        "Amplitude station terms",
        STATION,
        """
        count | int64   | | Readings used
        term  | float64 | | In log10(A/T); positive where the station reads high
        error | float64 | | Standard error
        """,
        keys="station",
    ),
    "amplitude_thresholds": declare(
        "Reporting thresholds in log10(A/T), A in nm",
        """
        station      | text    | | Station code
        first_month  | text    | | First month it holds for
        last_month   | text    | | Last month
        threshold    | float64 | | Half of the amplitudes of this size are reported
        threshold_sd | float64 | | Spread of the threshold
        source       | text    | | given, estimated or fallback
        """,
        keys="station first_month",
    ),
    "amplitude_fits": declare(
        "The fit of each depth range's amplitude curve",
        DEPTH_RANGE,
        """
        events   | int64   | | Events fitted
        zones    | float64 | | Independent source zones among them
        readings | int64   | | Amplitudes fitted
        sigma    | float64 | | Standard deviation of one log10(A/T)
        """,
        keys="depth_min_km",
    ),
    "station_magnitudes": declare(
        "The mb of each event at each station",
        EVENT_ID,
        """
        station       | text    |        | Station code
        distance_deg  | float64 | degree | Distance
        log_amplitude | float64 |        | log10(A/T), A in nm
        station_mb    | float64 |        | With the curve and any station term; no allowance for the threshold
        weight        | float64 |        | Near 1, or near 0 for a gross error
        """,
        keys="event_id station",
    ),
    "magnitudes": declare(
        "Maximum-likelihood body-wave magnitudes",
        EVENT_ID,
        """
        count       | int64   | | Readings used
        mb          | float64 | | Magnitude
        error       | float64 | | Standard error, with those of the curve and the thresholds
        reported_mb | float64 | | mb in the bulletin
        """,
        keys="event_id",
    ),
}
