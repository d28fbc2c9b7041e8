"""The tables of the inversion."""

from ttdist.tables.declaration import declare

TABLES = {
    "model": declare(
        "Earth model: speed is c0 + c1 x + c2 x^2 + c3 x^3, x = radius / 6371 km",
        """
        radius_min_km | float64 | km   | Bottom of the shell
        radius_max_km | float64 | km   | Top of the shell
        wave          | text    |      | P or S
        """,
        "\n".join(f"c{power} | float64 | km/s | Coefficient of x^{power}" for power in range(4)),
        """
        resolved      | bool    |      | The data changed this shell; otherwise it is the starting model's
        """,
        keys="wave radius_min_km",
        grid=True,
    ),
    "model_parameters": declare(
        "The unknowns of the inversion: speeds in km/s at nodes of each shell, and the core radii in km",
        """
        parameter  | text    |    | Name
        wave       | text    |    | P or S; empty for a radius
        radius_km  | float64 | km | Where it stands in the starting model
        start      | float64 |    | Starting value
        value      | float64 |    | Final value
        error      | float64 |    | Standard error, with what the data leave of the prior
        resolution | float64 |    | Diagonal of the resolution matrix
        resolved   | bool    |    | The data constrain it; otherwise it stays at the start
        """,
        keys="parameter",
    ),
    "model_covariance": declare(
        "Posterior covariance and resolution of the resolved parameters",
        """
        parameter  | text    | | Row
        other      | text    | | Column
        covariance | float64 | | In the product of their units
        resolution | float64 | | Change of the row's estimate for a unit change of the column's truth
        """,
        keys="parameter other",
        grid=True,
    ),
    "fit": declare(
        "The curves that were inverted, beside the model's times",
        """
        phase        | text    |        | Phase
        distance_deg | float64 | degree | Distance
        observed_s   | float64 | s      | Summary time
        computed_s   | float64 | s      | Time in the new model; empty where it has no such ray
        start_s      | float64 | s      | Time in the starting model
        """,
        keys="phase distance_deg",
        grid=True,
    ),
}
