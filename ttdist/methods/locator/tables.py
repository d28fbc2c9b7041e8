"""The tables of relocation."""

from ttdist.tables.declaration import DEPTH_RANGE, EVENT_ID, HYPOCENTRE, STATION, declare

TABLES = {
    "events": declare(
        "The relocated catalogue: a row for every event of the store. A skipped event keeps its reported origin",
        EVENT_ID,
        HYPOCENTRE,
        """
        depth_error_km     | float64 | km     | Standard error of the depth; empty if it was held
        major_km           | float64 | km     | Semi-major axis of the 90 % epicentre ellipse
        minor_km           | float64 | km     | Semi-minor axis
        major_azimuth_deg  | float64 | degree | Azimuth of the major axis, 0 to 180
        status             | text    |        | free, fixed_depth, poor or skipped
        reason             | text    |        | Why it has that status
        time_error_s       | float64 | s      | Standard error of the origin time
        depth_held         | bool    |        | The readings did not set the depth
        rms_s              | float64 | s      | Weighted rms residual
        used_count         | int64   |        | Readings that define the solution
        station_count      | int64   |        | Distinct stations among them
        teleseismic_count  | int64   |        | Of those, stations with a first arrival beyond 30 degrees
        depth_phase_count  | int64   |        | Defining depth phases
        gap_deg            | float64 | degree | Largest azimuthal gap between defining stations
        secondary_gap_deg  | float64 | degree | Largest gap with any one station left out
        teleseismic_gap_deg           | float64 | degree | Gap between the teleseismic stations
        teleseismic_secondary_gap_deg | float64 | degree | Secondary gap between the teleseismic stations
        nearest_deg        | float64 | degree | Distance of the nearest defining station
        shift_km           | float64 | km     | Distance moved from the reported epicentre
        reported_latitude  | float64 | degrees_north | Latitude in the bulletin
        reported_longitude | float64 | degrees_east  | Longitude in the bulletin
        reported_depth_km  | float64 | km     | Depth in the bulletin
        magnitude          | float64 |        | Mw, else Ms above 4.7, else mb, else computed mb, else by station count
        magnitude_type     | text    |        | Which of these it is
        event_type         | text    |        | ISF code in the bulletin, such as ke (known earthquake)
        depth_source       | text    |        | depth phases, near or distant stations, prior, given, held or group
        formal_depth_error_km | float64 | km  | Under EHB's rules, the paper's depth error, from independent readings
        formal_major_km    | float64 | km     | The same for the semi-major axis
        formal_minor_km    | float64 | km     | The same for the semi-minor axis
        group              | float64 |        | The group that `relative` solved it in; empty if none
        calibrated         | bool    |        | References fix the place of its group
        relative_major_km  | float64 | km     | Semi-major axis of the 90 % ellipse of its place within the group
        relative_minor_km  | float64 | km     | Semi-minor axis
        relative_major_azimuth_deg | float64 | degree | Azimuth of that major axis
        relative_depth_error_km    | float64 | km     | Standard error of its depth within the group
        single_latitude    | float64 | degrees_north | In `relative`, the latitude of its solution alone
        single_longitude   | float64 | degrees_east  | The longitude of that solution
        single_depth_km    | float64 | km     | The depth of that solution
        reported_time      | time    |        | Origin time in the bulletin
        """,
        keys="event_id",
    ),
    "arrivals": declare(
        "Every reading of the store, at the final solution",
        """
        event_id       | code    |        | The event's id
        station        | code    |        | Station code
        reported_phase | code    |        | Phase name as the bulletin gives it
        phase          | code    |        | Phase as identified; empty if none fits
        time           | time    |        | Arrival time, UTC
        distance_deg   | float32 | degree | Geocentric distance from the solution
        residual_s     | float32 | s      | Observed minus predicted time, after all corrections
        weight         | float32 |        | Weight in the location, about 1 for a good teleseismic P; 0 if not used
        azimuth_deg    | float32 | degree | Azimuth from the event to the station
        correction_s   | float32 | s      | The learned part of the prediction: curve, station, patch and region terms
        place          | int32   |        | Row of the station in the results' stations; -1 if it has no position
        precision      | int8    |        | The time is given to 10^precision s
        use            | code    |        | used, or why not
        pick_id        | id      |        | The reading's id in its file, to join back on
        bounce_latitude  | float32 | degrees_north | Where a depth phase, PP or SS meets the surface; else empty
        bounce_longitude | float32 | degrees_east  | Longitude of that point
        water_depth_km   | float32 | km            | Water there, as the prediction took it; 0 on land
        """,
    ),
    "station_weights": declare(
        "How noisy each station is, as `--corrections` applies it",
        STATION,
        """
        count  | int64   | | Readings used
        spread | float64 | | Factor on the standard deviation of its readings
        """,
        keys="station",
    ),
    "shifts": declare(
        "Shifts of free-depth solutions from the reported ones; spread is 1.4826 times the median absolute deviation",
        DEPTH_RANGE,
        """
        count               | int64   |    | Events
        epicentre_median_km | float64 | km | Median distance moved
        epicentre_spread_km | float64 | km | Its spread
        depth_median_km     | float64 | km | Median of new minus reported depth
        depth_spread_km     | float64 | km | Its spread
        """,
        keys="depth_min_km depth_max_km",
    ),
    "phase_changes": declare(
        "Reported against assigned phase names",
        """
        reported_phase | text  | | Name in the bulletin
        phase          | text  | | Name assigned; empty if none
        count          | int64 | | Readings with a time
        """,
        keys="reported_phase phase",
        grid=True,
    ),
    "frequency_magnitude": declare(
        "Located events in bins of 0.1 in generic magnitude",
        """
        magnitude | float64 | | Centre of the bin
        count     | int64   | | Events
        fitted    | float64 | | 10^(a - b magnitude), from the magnitude of completeness up
        """,
        keys="magnitude",
    ),
    "residual_density": declare(
        "Counts of identified onsets by distance and residual",
        """
        phase        | code    |        | Phase family
        distance_deg | float32 | degree | Centre of the 1-degree bin
        residual_s   | float32 | s      | Centre of the 0.2 s bin
        count        | int64   |        | Onsets
        """,
        keys="phase distance_deg residual_s",
        grid=True,
    ),
}
