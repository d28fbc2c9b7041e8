"""The tables of the relative relocation."""

from ttdist.tables.declaration import EVENT_ID, POSITION, declare

TABLES = {
    "groups": declare(
        "Groups of events that were solved together",
        "group | int64 | | The group's number, from 1",
        POSITION,
        """
        depth_km          | float64 | km | Mean depth of its events
        radius_km         | float64 | km | Distance from its centre to its furthest epicentre
        zone              | int64   |    | Groups with one number overlap, and are tied to each other
        events            | int64   |    | Events that belong to it
        borrowed_events   | int64   |    | Events of neighbouring groups that were solved with it
        readings          | int64   |    | Picks used
        differential_times | int64  |    | Differential times used
        rms_s             | float64 | s  | Weighted rms residual of the picks, or else of the differential times
        converged         | bool    |    | The last step was well inside the errors
        references        | int64   |    | References among its events
        calibrated        | bool    |    | A reference nearby fixes its place
        shift_km          | float64 | km | Distance that the references moved it
        error_km          | float64 | km | Semi-major axis of the 90 % ellipse of its mean place
        """,
        keys="group",
    ),
    "group_terms": declare(
        "Each group's term for a station and phase, as `--corrections` applies it to new events in that group",
        """
        group        | int32   |   | The group's number
        station      | code    |   | Station code
        phase        | code    |   | Phase; P and S are the first arrivals, and P's term serves its depth phases too
        count        | int32   |   | Readings
        correction_s | float32 | s | Added to the predicted time
        spread_s     | float32 | s | Standard deviation of a reading about it
        place        | int32   |   | Row of the station in the results' stations
        """,
        keys="group station phase",
    ),
    "references": declare(
        "The events of known place, and how well each is predicted without it",
        EVENT_ID,
        """
        group           | float64 |    | Its group; empty if it is in none
        error_km        | float64 | km | The 90 % radius of its known place
        offset_km       | float64 | km | Distance from its final epicentre to its known place
        left_out_km     | float64 | km | The same when it is not used as a reference
        status          | text    |    | used, disagrees, in no group, or no such event
        """,
        keys="event_id",
    ),
    "unused_differential_times": declare(
        "Differential times that could not be used",
        """
        reason     | text  | | Why
        name       | text  | | The event, station or phase in question
        count      | int64 | | Lines
        first_line | int64 | | The first of them in the file
        """,
        keys="reason name",
    ),
}
