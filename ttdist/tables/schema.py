"""The tables of a store, and those of results: the ones that any run gives, and the ones that the methods declare."""

from ttdist.core.declarations import declared
from ttdist.tables.declaration import EVENT_ID, HYPOCENTRE, SITE, Column, Table, declare

FORMAT_VERSION = 2

_OWNER = "event | int32 | | Row of the event in this partition"
_ORIGIN = f"""
    {HYPOCENTRE.strip()}
    depth_held     | bool | | The author held the depth
    epicentre_held | bool | | The author held the epicentre
    author         | code | | Agency that made the origin
    event_type     | code | | ISF code, such as ke (known earthquake) or kn (known nuclear explosion)
"""
_READING = """
    reported_phase | code    |    | Phase name as the bulletin gives it
    time           | time    |    | Arrival time, UTC; empty on an amplitude-only line
    precision      | int8    |    | The time is given to 10^precision s
    amplitude_nm   | float32 | nm | Ground displacement, zero to peak
    period_s       | float32 | s  | Period of the amplitude
"""
_SOURCE = """
    file | code  | | File it was read from
    line | int64 | | Line in that file, from 1
"""
# These say what a later record may replace. They are empty on a row of which its event's own columns say the same.
_PROVENANCE = """
    source | code | | What gave it: a bulletin's format, or a table and its file
    part   | code | | In a merged event, the id and agency of the part that gave it
"""
PROVENANCE = ("source", "part")

STORE = {
    "events": declare(
        "Each event, at the origin that relocation starts from",
        EVENT_ID,
        _ORIGIN,
        """
        mb     | float64 | | Reported body-wave magnitude
        ms     | float64 | | Reported surface-wave magnitude
        mw     | float64 | | Reported moment magnitude
        region | code    | | The bulletin's name for the place
        agency | code    | | Agency that issued the id, if known
        digest | int64   | | Hash of the event's content, to tell a repeat from a revision
        """,
        _SOURCE,
        "withdrawn | bool | | The file marks the event as deleted or not existing, or rejects all its origins",
        _PROVENANCE,
        keys="event_id",
    ),
    "origins": declare(
        "Every reported origin",
        _OWNER,
        _ORIGIN,
        """
        origin_id | text | | The origin's id in the bulletin
        centroid  | bool | | The origin is a centroid
        rejected  | bool | | The file marks the origin as rejected
        """,
        _PROVENANCE,
        keys="event_id",
    ),
    "magnitudes": declare(
        "Every reported magnitude",
        _OWNER,
        """
        magnitude_type | code    | | Type as reported; case matters
        magnitude      | float64 | | Value
        author         | code    | | Agency that made it
        """,
        _PROVENANCE,
        keys="event_id",
    ),
    "arrivals": declare(
        "Every reading, in the bulletin's order",
        _OWNER,
        "site | int32 | | Row of the station in this partition's sites",
        _READING,
        """
        magnitude_type        | code    |        | Type of the station magnitude that the amplitude gave
        reported_distance_deg | float32 | degree | Distance as the bulletin gives it
        reported_residual_s   | float32 | s      | Residual as the bulletin gives it
        excluded              | bool    |        | The file flags the reading's time as not to be used
        amplitude_excluded    | bool    |        | The file flags its amplitude as not to be used
        pick_id               | id      |        | The reading's id in the file
        time_uncertainty_s    | float32 | s      | Uncertainty of the time, taken as one standard error
        reported_weight       | float32 |        | Weight of the time from 0 to 1, as the analyst or the picker gave it
        back_azimuth_deg      | float32 | degree | Observed azimuth from the station to the source
        slowness_s_per_deg    | float32 | s/degree | Observed slowness
        snr                   | float32 |        | Signal-to-noise ratio
        channel               | code    |        | Channel code
        """,
        _PROVENANCE,
    ),
    "sites": declare("The stations that a partition's readings name, with positions if their lines give them", SITE),
    "station_arrivals": declare(
        "The readings again, sorted by station",
        """
        station   | code  | | Station code
        event_key | int64 | | The event partition's first key plus the event's row
        """,
        _READING,
    ),
    "stations": declare(
        "Station positions, one row an epoch",
        SITE,
        """
        start  | time | | Start of the epoch; empty if open
        end    | time | | End of the epoch; empty if open
        listed | bool | | From a station file, not from a bulletin's own lines
        """,
        keys="station",
    ),
    "merged_ids": declare(
        "The ids of events that `ingest --merge` joined, a row for each",
        """
        event_id  | text | | The id of the joined event
        merged_id | text | | The id that one of its parts had in its bulletin
        agency    | text | | Agency that issued that id, if known
        """,
        HYPOCENTRE,
        keys="event_id merged_id",
    ),
    "rejects": declare("What could not be read", _SOURCE, "reason | code | | Why", keys="file line"),
}


# Partitions of format 1 lack these columns, and later ones leave out those that are blank.
_ARRIVALS = STORE["arrivals"].names
SINCE_FORMAT_2 = ("withdrawn", "rejected", *_ARRIVALS[_ARRIVALS.index("excluded") + 1 : -len(PROVENANCE)])


def _as_read(table: Table) -> Table:
    """A store's table as users get it: events and stations by name, not by their row in the partition."""
    named = {
        "event": [Column("event_id", "code", "", "The event's id in the bulletin")],
        "site": [Column("station", "code", "", "Station code")],
        **{name: [] for name in ("digest", *PROVENANCE)},
    }
    columns = [column for stored in table.columns for column in named.get(stored.name, [stored])]
    network = [Column("network", "code", "", "Network code, if known")] * ("site" in table.names)
    return table._replace(columns=(*columns, *network))


STORE_AS_READ = {
    name: _as_read(STORE[name])
    for name in ("events", "arrivals", "stations", "rejects", "origins", "magnitudes", "merged_ids")
}

RESULTS: dict[str, Table] = {
    **declared("tables", "TABLES"),
    "stations": declare("The positions used; a station that moved has several rows", SITE, keys="station"),
    "curve_terms": declare(
        "Corrections to the model's times, as `--corrections` applies them",
        """
        phase        | text    |        | Phase
        distance_deg | float64 | degree | Distance for a surface focus
        correction_s | float64 | s      | Added to the predicted time
        """,
        keys="phase distance_deg",
        grid=True,
    ),
    "event_variance": declare(
        "Variance of P residuals at 30-90 degrees, by event",
        EVENT_ID,
        """
        held_out  | bool    |     | The event was not used to learn the corrections scored here
        before_s2 | float64 | s^2 | Relocated without the corrections
        after_s2  | float64 | s^2 | Relocated with them
        """,
        keys="event_id",
    ),
    "convergence": declare(
        "One row an iteration",
        """
        stage     | text    | | Method
        iteration | int64   | | From 1
        change    | float64 | | Rms change of what the method learns, in s (in log10 units for amplitudes)
        spread    | float64 | | Spread of the residuals going in, in the same unit
        converged | bool    | | The change is under the tolerance
        """,
        keys="stage iteration",
        grid=True,
    ),
    "scores": declare(
        "Each method's fit, on the events it used and on events held out",
        """
        name  | text    | | Method and measure, with its unit
        value | float64 | | Value
        """,
        keys="name",
    ),
    "notes": declare(
        "What the data did not support, and what was left out",
        """
        stage | text | | Method
        level | text | | warning if a result may mislead, and otherwise info
        note  | text | | Remark
        """,
        keys="stage",
    ),
}
