"""Options and printing that several commands share."""

import itertools
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import ttdist
from ttdist.core.errors import UsageError
from ttdist.core.files import Location, redact
from ttdist.core.text import parse_toml
from ttdist.core.wording import printable

_LARGE_BYTES, _LOOKED_AT = 12_000_000, 3000
_FIGURES = (".png", ".pdf", ".svg")
_WHERE = "Where it runs"
Workers = Annotated[
    int | None,
    typer.Option(help="Number of workers; by default one a core, or none for a small job.", rich_help_panel=_WHERE),
]
Cluster = Annotated[
    str | None,
    typer.Option(metavar="PROFILE", help="A cluster profile: a name or a TOML file.", rich_help_panel=_WHERE),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Join a running Dask cluster.", rich_help_panel=_WHERE)
]
Dashboard = Annotated[
    bool,
    typer.Option("--dashboard", help="Start a cluster and its dashboard even for a small job.", rich_help_panel=_WHERE),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace finished results.")]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting; repeatable.")]
DryRun = Annotated[
    bool,
    typer.Option("--dry-run", help="Print the cluster's job script or manifest, and stop.", rich_help_panel=_WHERE),
]
AnyUrl = Annotated[str, typer.Argument(metavar="URL", help="A store or results.")]
Results = Annotated[str, typer.Argument(metavar="RESULTS", help="The results: a path or an fsspec URL.")]
StoreUrl = Annotated[str, typer.Option(metavar="URL", help="The store: a path or an fsspec URL.")]
OutUrl = Annotated[str, typer.Option(metavar="URL", help="Where the results go: a path or an fsspec URL.")]


def parse_settings(pairs: list[str] | None) -> dict[str, Any]:
    """Lists are TOML. Anything else stays text, which the setting's own type then reads."""
    settings: dict[str, Any] = {}
    for pair in pairs or ():
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not equals or not key:
            raise UsageError(f"--set takes KEY=VALUE, not {pair!r}")
        try:
            settings[key] = parse_toml(f"value = {text}")["value"] if text[:1] in ("[", '"') else text
        except ValueError as error:
            cause = str(error).partition(" (at ")[0]
            raise UsageError(f'--set {key}: {cause}; write a list as [1, 2] or ["a", "b"]') from None
    return settings


def selected(store: str, pairs: list[str] | None) -> Any:
    source: Any = ttdist.open_store(store) if pairs else store
    for pair in pairs or ():
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not equals or not key:
            raise UsageError(f"--select takes KEY=LOW,HIGH, not {pair!r}")
        cells = [cell.strip() or None for cell in text.split(",")]
        source = source.select(**{key: list(filter(None, cells)) if key in ("event_ids", "stations") else cells})
    return source


def expect_workers(cluster: str | None = None, scheduler: str | None = None, *, surely: bool = True) -> None:
    """Call before the heavy imports of a command that may start the default local cluster."""
    if not cluster and not scheduler:
        from ttdist.execution.local_worker import allow_template, start_template

        (start_template if surely else allow_template)()


def looks_large(paths: list[str]) -> bool:
    """A quick guess that some files or folders will need a cluster, which can then start beside our own imports."""
    trees = (Path(path).rglob("*") if os.path.isdir(path) else [Path(path)] for path in paths)
    files = filter(os.path.isfile, itertools.islice(itertools.chain.from_iterable(trees), _LOOKED_AT))
    return any(size > _LARGE_BYTES for size in itertools.accumulate(map(os.path.getsize, files)))


def print_dry_run(cluster: str | None, workers: int | None) -> None:
    from ttdist.execution.profiles import dry_run, load_profile

    print(redact(dry_run(load_profile(cluster, workers))))


def check_output(option: str, name: str | None, inputs: list[str | None]) -> None:
    from ttdist.store import guards

    guards.check_output(option, name or None, inputs)


def check_figure(name: str | None) -> None:
    if name and Path(name).suffix.lower() not in _FIGURES:
        raise UsageError(f"--figure takes a name that ends in one of {', '.join(_FIGURES)}")


def save_figure(figure: Any, name: str) -> None:
    with Location.of(name).writing() as file:
        figure.savefig(file, format=Path(name).suffix.lower()[1:], dpi=130)


def warn(text: str) -> None:
    print(f"ttdist: {printable(redact(text))}", file=sys.stderr)


def show(facts: Mapping[str, Any]) -> None:
    width = max(map(len, facts), default=0)
    for name, value in facts.items():
        if isinstance(value, list):
            print(f"{name}:", *(f"  {printable(item)}" for item in value or ["none"]), sep="\n")
        else:
            whole = isinstance(value, float) and value.is_integer()
            text = str(int(value)) if whole else f"{value:.4g}" if isinstance(value, float) else printable(str(value))
            print(f"{name:<{width}}  {text}")
