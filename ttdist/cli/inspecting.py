"""The commands that read: they change no store and no results."""

from typing import Annotated

import typer

import ttdist
from ttdist.cli import options as o
from ttdist.core.errors import UsageError


def export(
    url: o.AnyUrl,
    table: Annotated[str, typer.Argument(help="A table; `ttdist info` lists them.")],
    format: Annotated[
        str | None,
        typer.Option(
            "--format",
            "-f",
            help="csv, tsv, parquet, netcdf; for events quakeml, isf, hdf, res; for station_terms nonlinloc; "
            "for model tvel, nd. By default from the file's ending.",
        ),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="FILE", help="By default, standard output. Add .gz to compress."),
    ] = None,
) -> None:
    """Write a table of a store or of results."""
    ttdist.export(url, table, format, output)


def info(url: o.AnyUrl) -> None:
    """Summarise a store or results."""
    from ttdist.api.sources import open_any

    o.show(open_any(url).summary())


def report(
    url: o.Results,
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="FILE", help="The page to write; by default report.html.")
    ] = None,
) -> None:
    """Write the results as one HTML page with figures."""
    ttdist.write_report(url, output)
    o.show({"report": output or "report.html"})


def explain(
    results: o.Results,
    event_id: Annotated[str | None, typer.Argument(metavar="[EVENT_ID]", help="The event to explain.")] = None,
    station: Annotated[str | None, typer.Option(metavar="CODE", help="Explain this station instead.")] = None,
    every_reading: Annotated[bool, typer.Option("--all", help="List every reading, not only the worst.")] = False,
    figure: Annotated[str | None, typer.Option(metavar="FILE", help="Also draw its sheet, as PNG, PDF or SVG.")] = None,
) -> None:
    """Say why an event lies where it does, or what the results know of a station."""
    o.check_figure(figure)
    o.check_output("--figure", figure, [results])
    found = ttdist.explain(results, event_id, station=station, every_reading=every_reading)
    print(found)
    if figure:
        from ttdist.report.sheets import draw_event, draw_station

        o.save_figure((draw_event if station is None else draw_station)(found), figure)


def view(
    results: o.Results,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="By default 8790 if that is free; 0 takes any free port.")
    ] = None,
) -> None:
    """Serve a map of the results on this machine, with a sheet for each event and station. Ctrl-C ends it."""
    from ttdist.api.view import view

    view(results, port, lambda address: print(f"Open {address} in a browser. Ctrl-C ends the viewer.", flush=True))


def times(
    phase: Annotated[str, typer.Argument(help="A phase, or several with commas, or `all`.")],
    distance_deg: Annotated[list[float], typer.Argument(help="Distances in degrees.")],
    depth_km: Annotated[float, typer.Option("--depth", "--depth-km", help="Source depth in km.")] = 0.0,
    model: Annotated[
        str, typer.Option(help="ak135, iasp91, sp6, prem, herrin, jb, a model file, CRUST+MODEL, or results.")
    ] = "ak135",
    water_depth_km: Annotated[
        float | None,
        typer.Option("--water-depth", "--water-depth-km", help="Km of water at the bounce point; pwP needs it."),
    ] = None,
) -> None:
    """Print travel times as CSV. The cells are empty where a phase does not exist."""
    from ttdist.api.models import find_model, time_arrays
    from ttdist.earth.constants import MAX_DEPTH_KM
    from ttdist.earth.phases import PUBLIC_PHASES

    if not 0 <= depth_km <= MAX_DEPTH_KM or not all(0 <= distance <= 180 for distance in distance_deg):
        raise UsageError(f"distances run from 0 to 180 degrees, and depths from 0 to {MAX_DEPTH_KM:g} km")
    names = [*PUBLIC_PHASES, *["pwP"] * (water_depth_km is not None)] if phase == "all" else phase.split(",")
    found = find_model(model)
    tables = {name: time_arrays(name, distance_deg, depth_km, found, water_depth_km).T for name in names}
    print("phase,distance_deg,depth_km,time_s,slowness_s_per_deg,dtdh_s_per_km")
    for name, table in tables.items():
        for distance, values in zip(distance_deg, table, strict=True):
            cells = [f"{value:.{digits}f}".replace("nan", "") for value, digits in zip(values, (3, 4, 5), strict=True)]
            print(name, f"{distance:g}", f"{depth_km:g}", *cells, sep=",")


COMMANDS = (explain, view, export, report, info, times)
