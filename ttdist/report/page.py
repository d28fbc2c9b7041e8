"""The report: one HTML page that needs no network."""

import base64
import html
import io
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from ttdist.report import amplitudes, catalogue, corrections, curves, residuals, source_bias
from ttdist.report.groups import group_before_after
from ttdist.report.model import summary_histograms
from ttdist.report.overview import overview
from ttdist.report.style import NothingToDrawError, Plot
from ttdist.store.results import ResultsReader

SECTIONS: dict[str, tuple[Plot, ...]] = {
    "Overview": (catalogue.epicentres,),
    "Catalogue": (
        catalogue.relocation_vectors,
        catalogue.cross_section,
        catalogue.frequency_magnitude,
    ),
    "Groups": (group_before_after,),
    "Travel times": (
        catalogue.residual_density,
        residuals.water_depth_residuals,
        source_bias.curves_before_after,
        curves.summary_curves,
        summary_histograms,
    ),
    "Corrections": (
        corrections.station_azimuth,
        source_bias.class_residuals,
        source_bias.class_differences,
        corrections.static_terms,
        corrections.slow_directions,
        corrections.second_terms,
        corrections.region_corrections,
        corrections.patch_corrections,
        catalogue.event_variance,
    ),
    "Earth model": (curves.velocity_model, curves.model_fit),
    "Amplitudes": (
        amplitudes.amplitude_curves,
        amplitudes.standard_curves,
        amplitudes.amplitude_terms,
        amplitudes.amplitude_scatter,
    ),
}
_MOST_ROWS = 200
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; max-width: 1100px; margin: 1em auto; padding: 0 1em }
img { max-width: 100% } figure { margin: 2em 0 } figcaption { color: #555 } nav a { margin-right: 1em }
table { border-collapse: collapse; margin: .5em 0 }
th, td { padding: 2px 12px 2px 0; text-align: left; vertical-align: top }
th { border-bottom: 1px solid #999 } td.number, th.number { text-align: right; font-variant-numeric: tabular-nums }
summary { cursor: pointer; font-weight: 600; margin: .5em 0 } .simulated { background: #fdf0d0; padding: .5em 1em }
"""


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float | int) and not isinstance(value, bool):
        return f"{value:,.0f}" if float(value).is_integer() else f"{value:.3g}"
    return html.escape(str(value))


def _table(frame: pd.DataFrame) -> str:
    classes = [" class=number" if style.kind in "iuf" else "" for style in frame.dtypes]
    head = "".join(f"<th{style}>{html.escape(str(name))}</th>" for name, style in zip(frame, classes, strict=True))
    lines = (
        "".join(f"<td{style}>{_cell(value)}</td>" for value, style in zip(row, classes, strict=True))
        for row in frame.head(_MOST_ROWS).astype(object).itertuples(index=False)
    )
    more = f"<p>and {len(frame) - _MOST_ROWS:,} more rows</p>" if len(frame) > _MOST_ROWS else ""
    return f"<table><tr>{head}</tr>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>{more}"


def _block(title: str, frame: pd.DataFrame, *, shown: bool = True) -> str:
    return f"<details{' open' * shown}><summary>{title}</summary>{_table(frame)}</details>" if len(frame) else ""


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        yield from _flat(value, f"{prefix}{key}.") if isinstance(value, Mapping) else [(prefix + key, str(value))]


def _held_out(scores: Mapping[str, float]) -> pd.DataFrame:
    columns = {
        "events": "events",
        "variance_before_s2": "before (s²)",
        "variance_after_s2": "after (s²)",
        "variance_removed": "share removed",
    }
    return pd.DataFrame(
        {
            "method": stage,
            "on": kind.replace("_", "-"),
            **{label: scores.get(f"{stage}.{kind}_{name}") for name, label in columns.items()},
        }
        for stage in dict.fromkeys(name.split(".")[0] for name in scores)
        for kind in ("held_out", "fitted")
        if scores.get(f"{stage}.{kind}_events")
    )


def _summary(results: ResultsReader) -> Iterator[str]:
    attrs, scores = results.attrs, results.scores
    facts = {
        name: value for name, value in results._outline().items() if name not in ("tables", "kind", "format version")
    }
    facts |= {name: f"{count:,}" for name, count in attrs.get("read", {}).items()}
    yield _table(pd.DataFrame({"run": list(facts), "": list(map(str, facts.values()))}))
    yield _block("Lines rejected at ingest", pd.DataFrame(attrs.get("rejects", []), columns=["reason", "lines"]))
    if "events" in results:
        yield _block("Events", results.frame("events").groupby(["status", "reason"]).size().reset_index(name="events"))
    yield _block("Robust variance of P at 30-90°, without and with the corrections", _held_out(scores))
    yield _block("What was left out, and what the data did not support", results.frame("notes"))
    if "convergence" in results:
        yield _block(
            "Convergence: each stage's last iteration",
            results.frame("convergence").drop_duplicates("stage", keep="last"),
        )
    for title, table in (
        ("Groups", "groups"),
        ("References, and their misses when left out", "references"),
        ("Clock faults", "clock_faults"),
        ("Shifts from the reported origins", "shifts"),
        ("All scores", "scores"),
    ):
        yield _block(title, results.frame(table), shown=False) if table in results else ""
    yield _block("Settings", pd.DataFrame(_flat(attrs["settings"]), columns=["setting", "value"]), shown=False)
    references = "".join(f"<li>{html.escape(reference)}</li>" for reference in attrs["references"])
    yield f"<h3>What to cite</h3><ul>{references}</ul>"


def _figure(plot: Plot, results: ResultsReader) -> str:
    image = io.BytesIO()
    try:
        plot(results).savefig(image, format="png", dpi=100)
    except NothingToDrawError:
        return ""
    caption = html.escape(" ".join((plot.__doc__ or "").split()))
    return (
        f'<figure><img alt="{caption}" src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'
        f"<figcaption>{caption} <code>ttdist.plots.{plot.__name__}</code></figcaption></figure>"
    )


def render(results: ResultsReader) -> str:
    sentences = "".join(f"<p><b>{heading}.</b> {html.escape(text)}</p>" for heading, text in overview(results).items())
    figures = {title: "".join(_figure(plot, results) for plot in plots) for title, plots in SECTIONS.items()}
    bodies = {"Overview": figures.pop("Overview") + sentences, "Tables": "".join(_summary(results))}
    bodies |= {title: body for title, body in figures.items() if body}
    title = f"ttdist: {html.escape(results.attrs['pipeline'])}"
    links = "".join(f'<a href="#part{at}">{name}</a>' for at, name in enumerate(bodies))
    warning = '<p class="simulated">This bulletin is simulated.</p>' * bool(results.attrs.get("simulated"))
    return (
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>{warning}<nav>{links}</nav>"
        + "".join(f'<h2 id="part{at}">{name}</h2>{body}' for at, (name, body) in enumerate(bodies.items()))
        + "</body></html>\n"
    )
