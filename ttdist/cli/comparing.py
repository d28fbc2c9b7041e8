"""The command that scores one catalogue against another."""

from pathlib import PurePosixPath
from typing import Annotated, Any

import typer

import ttdist
from ttdist.cli import options as o
from ttdist.core.errors import TtdistError, UsageError
from ttdist.core.files import Location
from ttdist.core.wording import first_few

_MOST_LISTED = 10
_LISTS = {
    "unmatched": "not in the reference",
    "unmatched_reference": "only in the reference",
    "skipped": "matched but not located",
}
_BLOCKS = {
    "Epicentre (km)": {
        "count": "events",
        **{f"offset_{name}_km": name for name in ("median", "spread", "p90", "p95", "max")},
        "north_bias_km": "north",
        "east_bias_km": "east",
        "epicentre_inside_share": "inside",
        "epicentre_tested_count": "of",
    },
    "Depth (km)": {
        **{f"depth_{name}_km": name for name in ("bias", "spread", "median", "p90", "max")},
        "depth_inside_share": "inside",
        "depth_tested_count": "of",
    },
    "Time (s)": {
        "time_bias_s": "bias",
        "time_spread_s": "spread",
        "time_inside_share": "inside",
        "time_tested_count": "of",
    },
}


def _print_counts(offsets: Any) -> None:
    attrs, by_id = offsets.attrs, int((offsets["matched_by"] == "id").sum())
    facts = {"results": attrs["results"], "reference": attrs["reference"]}
    facts |= {"NDK origins": f"{attrs['ndk']}s"} if "ndk" in attrs else {}
    facts["scored"] = f"{attrs['count']:,} ({by_id:,} matched by id, {attrs['count'] - by_id:,} by time and place)"
    for name, label in _LISTS.items():
        listed = first_few(attrs[name], _MOST_LISTED)
        facts[label] = f"{len(attrs[name]):,}" + f" ({listed})" * bool(listed)
    o.show(facts)


def _print_summary(offsets: Any) -> None:
    summary = ttdist.summarise_offsets(offsets).to_dataframe().query("count > 0")
    for title, columns in _BLOCKS.items():
        print(f"\n{title:<18}", *(f"{label:>7}" for label in columns.values()))
        forms = [".0%" if name.endswith("share") else ",.0f" if name.endswith("count") else "z.1f" for name in columns]
        for group, row in summary[list(columns)].iterrows():
            cells = (format(value, form) for value, form in zip(row, forms, strict=True))
            print(f"{group:<18}", *(f"{'-' if 'nan' in cell else cell:>7}" for cell in cells))
    print("\nOffsets are results minus reference. `inside` is the share within the combined 90 % errors.")


def _write_events(offsets: Any, target: Location) -> None:
    """The events that were not scored follow the others, so that the file accounts for every one."""
    import pandas as pd

    from ttdist.formats.write.csv import write_csv
    from ttdist.formats.write.packing import packed

    parts = [offsets.to_dataframe().reset_index().astype({"ambiguous": int}).assign(outcome="scored")]
    for name in _LISTS:
        column = "reference_id" if name == "unmatched_reference" else "event_id"
        parts.append(pd.DataFrame({column: offsets.attrs[name], "outcome": name}, dtype=object))
    with target.writing() as file, packed(file, PurePosixPath(str(target))) as content:
        write_csv([pd.concat(parts, ignore_index=True)], content)


def compare(
    results: Annotated[str, typer.Argument(metavar="RESULTS", help="The catalogue to score, of any kind below.")],
    reference: Annotated[
        str, typer.Argument(metavar="REFERENCE", help="A store, results, a CSV of origins, or a Global CMT NDK file.")
    ],
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="FILE", help="Write each event's offsets as CSV.")
    ] = None,
    figure: Annotated[str | None, typer.Option(metavar="FILE", help="Draw the offsets, as PNG, PDF or SVG.")] = None,
    max_time_s: Annotated[float, typer.Option(help="Limit on time for a match by time and place.")] = 30,
    max_distance_km: Annotated[float, typer.Option(help="Limit on distance for such a match.")] = 200,
    ndk: Annotated[str, typer.Option(help="The origins of an NDK file: centroid or hypocentre.")] = "centroid",
) -> None:
    """Score a catalogue against reference origins."""
    o.check_figure(figure)
    if output and not any(name.lower() in (".csv", ".txt") for name in PurePosixPath(output).suffixes[-2:]):
        raise UsageError("--output writes CSV: end the name with .csv, and add .gz to compress")
    o.check_output("--output", output, [results, reference])
    o.check_output("--figure", figure, [results, reference])
    if output and figure and Location.of(figure).path_in(Location.of(output)) == "":
        raise UsageError("--output and --figure name the same file")
    offsets = ttdist.compare(results, reference, max_time_s=max_time_s, max_distance_km=max_distance_km, ndk=ndk)
    _print_counts(offsets)
    if output:
        _write_events(offsets, Location.of(output))
    if not offsets.attrs["count"]:
        raise TtdistError("no event is located in both catalogues; check that the times are UTC, or widen the limits")
    _print_summary(offsets)
    if figure:
        o.save_figure(ttdist.plots.comparison(offsets), figure)


COMMANDS = (compare,)
