"""The commands that make stores and results."""

from typing import Annotated

import typer

import ttdist
from ttdist.cli import options as o
from ttdist.cli.first_run import locator_compiled_beside


def fetch(
    start: Annotated[str, typer.Argument(help="First year, or a date.")],
    end: Annotated[str, typer.Argument(help="Last year, or the date to stop before.")],
    out: Annotated[str, typer.Option(metavar="DIR", help="Folder for the files; `ttdist ingest DIR` reads it.")],
    fdsn: Annotated[str | None, typer.Option(metavar="URL", help="Ask this FDSN event service, not the ISC.")] = None,
    isc_url: Annotated[
        str | None, typer.Option(metavar="URL", envvar="TTDIST_ISC_URL", help="Another address for the ISC's search.")
    ] = None,
    min_magnitude: Annotated[float | None, typer.Option(help="Leave out smaller events.")] = None,
    reviewed: Annotated[bool, typer.Option(help="The ISC's reviewed bulletin, or all it has.")] = True,
    window_days: Annotated[float, typer.Option(help="Days in one request.")] = 2.0,
    pause_s: Annotated[
        float, typer.Option(help="Seconds between requests; a retry waits 10 times that, doubling.")
    ] = 3.0,
    retries: Annotated[int, typer.Option(help="Retries of one request.")] = 8,
    quiet: o.Quiet = False,
) -> None:
    """Download a bulletin from the ISC or an FDSN event service. The same command resumes."""
    from ttdist.formats.services.events import ISC_URL

    files = ttdist.fetch(
        start,
        end,
        out,
        fdsn=fdsn,
        isc_url=isc_url or ISC_URL,
        min_magnitude=min_magnitude,
        reviewed=reviewed,
        window_days=window_days,
        pause_s=pause_s,
        retries=retries,
        progress=not quiet,
    )
    o.show(files.summary)


def ingest(
    store: o.StoreUrl,
    paths: Annotated[
        list[str] | None, typer.Argument(metavar="PATH...", help="Bulletins: files, folders, globs or URLs.")
    ] = None,
    stations: Annotated[list[str] | None, typer.Option(metavar="FILE", help="A station list; repeatable.")] = None,
    merge: Annotated[bool, typer.Option("--merge", help="Join events that are one earthquake under two ids.")] = False,
    workers: o.Workers = None,
    cluster: o.Cluster = None,
    scheduler: o.Scheduler = None,
    dashboard: o.Dashboard = False,
    dry_run: o.DryRun = False,
    quiet: o.Quiet = False,
) -> None:
    """Add bulletins and stations to a store."""
    if dry_run:
        return o.print_dry_run(cluster, workers)
    o.expect_workers(cluster, scheduler, surely=bool(workers or dashboard or o.looks_large(paths or [])))
    done = ttdist.ingest(
        paths or [],
        store,
        stations,
        merge=merge,
        workers=workers,
        cluster=cluster,
        scheduler=scheduler,
        dashboard=dashboard,
        progress=not quiet,
    )
    for remark in done.remarks:
        o.warn(remark)
    o.show({name: count for name, count in done.counts.items() if count or name in ("events stored", "rejected lines")})


def run(
    pipeline: Annotated[
        str,
        typer.Argument(
            help="relocate, ehb, relative, time-terms, source-regions, earth-model, amplitudes, magnitudes, all, "
            "or a TOML file."
        ),
    ],
    store: o.StoreUrl,
    out: o.OutUrl,
    settings: o.Settings = None,
    corrections: Annotated[
        str | None,
        typer.Option(
            metavar="RESULTS|FILE|da83", help="Apply what an earlier run learned, your own terms, or those of 1983."
        ),
    ] = None,
    select: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=LOW,HIGH",
            help="Only some events, by time, latitude, longitude, depth_km or magnitude; an end may be empty. "
            "event_ids and stations take a list. Repeatable.",
        ),
    ] = None,
    overwrite: o.Overwrite = False,
    workers: o.Workers = None,
    cluster: o.Cluster = None,
    scheduler: o.Scheduler = None,
    dashboard: o.Dashboard = False,
    dry_run: o.DryRun = False,
    performance_report: Annotated[
        str | None, typer.Option(metavar="FILE", help="Save Dask's record of the run as HTML.")
    ] = None,
    quiet: o.Quiet = False,
) -> None:
    """Run a pipeline on a store. The same command resumes an interrupted run."""
    if dry_run:
        return o.print_dry_run(cluster, workers)
    o.expect_workers(cluster, scheduler, surely=bool(workers or dashboard or o.looks_large([store])))
    with locator_compiled_beside(not cluster and not scheduler):
        results = ttdist.run(
            pipeline,
            o.selected(store, select),
            out,
            o.parse_settings(settings),
            corrections,
            overwrite=overwrite,
            performance_report=performance_report,
            workers=workers,
            cluster=cluster,
            scheduler=scheduler,
            dashboard=dashboard,
            progress=not quiet,
        )
    o.show(
        {name: value for name, value in results.summary().items() if name.startswith(("events ", "tables", "notes"))}
    )


def invert(
    curves: Annotated[
        list[str],
        typer.Argument(help="Results, a CSV of phase, distance_deg, observed_s, or md93 for the 1993 paper's times."),
    ],
    out: o.OutUrl,
    start: Annotated[str, typer.Option(metavar="MODEL", help="The starting model.")] = "iasp91",
    settings: o.Settings = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Invert summary curves for an Earth model."""
    o.show(ttdist.invert(list(curves), start, out, o.parse_settings(settings), overwrite=overwrite).summary())


def simulate(
    store: Annotated[str | None, typer.Option(metavar="URL", help="Write a new store.")] = None,
    isf: Annotated[str | None, typer.Option(metavar="DIR", help="Write ISF files and stations.csv instead.")] = None,
    events: Annotated[int, typer.Option(help="Number of events.")] = 1000,
    seed: Annotated[int, typer.Option(help="The same seed gives the same bulletin.")] = 0,
    settings: o.Settings = None,
    workers: o.Workers = None,
    cluster: o.Cluster = None,
    scheduler: o.Scheduler = None,
    dashboard: o.Dashboard = False,
    quiet: o.Quiet = False,
) -> None:
    """Simulate a bulletin, and save its truth beside it."""
    o.expect_workers(cluster, scheduler, surely=bool(workers or dashboard))
    truth = ttdist.simulate(
        store,
        isf=isf,
        events=events,
        seed=seed,
        settings=o.parse_settings(settings),
        workers=workers,
        cluster=cluster,
        scheduler=scheduler,
        dashboard=dashboard,
        progress=not quiet,
    )
    o.show(
        {
            "simulated events": len(truth["events"]),
            "readings": int(truth["events"]["readings"].sum()),
            "truth": f"{store or isf}/truth",
        }
    )


def demo(
    out: Annotated[
        str, typer.Option(metavar="DIR", help="Folder for the store, the results and the report.")
    ] = "ttdist-demo",
    workers: o.Workers = None,
    quiet: o.Quiet = False,
) -> None:
    """Run everything on a small simulated bulletin. Needs no input and no network."""
    o.expect_workers()
    with locator_compiled_beside():
        from ttdist.api.demo import run_demo

        print("This bulletin is simulated, so the results can be compared with the truth.", flush=True)
        o.show(run_demo(out, workers, progress=not quiet))


COMMANDS = (demo, fetch, ingest, run, invert, simulate)
