"""The tables of the source-region corrections."""

from ttdist.tables.declaration import CURVE, POSITION, declare

TABLES = {
    "summary_curves": declare(
        "The histogram peaks of all phases on one baseline, which `invert` reads",
        CURVE,
        keys="phase event_class distance_deg",
        grid=True,
    ),
    "summary_histograms": declare(
        "The histogram behind each cell of the summary curves; empty bins are left out",
        """
        phase        | text    |        | Phase
        distance_deg | float64 | degree | Distance for a surface focus
        residual_s   | float64 | s      | Middle of the bin, after all corrections
        weight       | float64 |        | Sum of the readings' path weights
        peak_s       | float64 | s      | The histogram's peak; empty if the cell is rejected
        """,
        keys="phase distance_deg residual_s",
    ),
    "rejected_cells": declare(
        "Cells left out of the summary curves",
        "\n".join(CURVE.strip().splitlines()[:4]),
        "reason | text | | Why",
        keys="phase event_class distance_deg",
        grid=True,
    ),
    "region_terms": declare(
        "Corrections by source region and station, on top of the station and curve terms",
        "region | int32 | | Source region, 0 to 1655 from the north pole eastward from 180 W",
        POSITION,
        """
        station      | code    |   | Station code
        phase        | code    |   | P, S or PKP
        count        | int32   |   | Readings in the cell
        correction_s | float64 | s | The cell's mean, shrunk toward the station's, times trust; added to the time
        mean_s       | float64 | s | Weighted mean residual of the cell, before shrinking
        station_s    | float64 | s | The station's mean over regions, which thin cells are shrunk toward, times trust
        place        | int32   |   | Row of the station in the results' stations
        weight       | float32 |   | Sum of the readings' robust weights
        trust        | float32 |   | Share of the terms of this phase that other events bear out, 0 to 1
        """,
        keys="region station phase",
    ),
}
