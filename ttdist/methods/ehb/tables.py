"""The table of the patch corrections."""

from ttdist.tables.declaration import POSITION, declare

TABLES = {
    "patch_terms": declare(
        "EHB corrections for 5-degree patches of stations, at their centres",
        POSITION,
        """
        phase        | text    |   | P, S or PKP
        count        | int64   |   | Readings used
        windows      | int64   |   | 20-degree azimuth windows with a median
        correction_s | float64 | s | Added to the predicted time
        """,
        keys="phase latitude longitude",
        grid=True,
    ),
}
