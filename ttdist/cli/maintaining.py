"""The commands that look after stores and runs."""

from typing import Annotated

import typer

import ttdist
from ttdist.cli import options as o

Store = Annotated[str, typer.Argument(metavar="URL", help="A store.")]


def status(url: Annotated[str, typer.Argument(metavar="URL", help="A run's --out.")]) -> None:
    """Say how a run stands: running, waiting, finished or dead."""
    o.show(ttdist.status(url))


def verify(url: o.AnyUrl) -> None:
    """Check every checksum of a store or of results."""
    faults = ttdist.verify(url)
    for fault in faults:
        o.warn(fault)
    if faults:
        raise typer.Exit(1)
    print("all checksums match")


def compact(
    url: Store,
    workers: o.Workers = None,
    cluster: o.Cluster = None,
    scheduler: o.Scheduler = None,
    dashboard: o.Dashboard = False,
    quiet: o.Quiet = False,
) -> None:
    """Merge the small partitions of many ingests."""
    o.expect_workers(cluster, scheduler, surely=bool(workers or dashboard))
    o.show(
        ttdist.compact(
            url, workers=workers, cluster=cluster, scheduler=scheduler, dashboard=dashboard, progress=not quiet
        )._outline()
    )


def clean(
    url: Store,
    old_versions: Annotated[
        bool, typer.Option("--old-versions", help="Also give up all versions but the newest.")
    ] = False,
    older_than_hours: Annotated[
        float, typer.Option(min=0, help="Keep newer files, which a running ingest may own.")
    ] = 24.0,
) -> None:
    """Remove the files of a store that no manifest names."""
    o.show({"removed": ttdist.clean(url, old_versions=old_versions, older_than_hours=older_than_hours)})


def compile(workers: o.Workers = None, quiet: o.Quiet = False) -> None:
    """Compile the kernels of the built-in pipelines now, so that no later run waits for them."""
    o.expect_workers()
    from ttdist.api.compiling import compile_kernels

    o.show({"cache": str(compile_kernels(workers, progress=not quiet))})


COMMANDS = (status, verify, compact, clean, compile)
