"""The ttdist page of the Dask dashboard.

It reaches into the scheduler's web application, so a browser test guards it.
"""

import functools
import html
import json
from typing import Any

from distributed import Client
from tornado import web
from tornado.ioloop import IOLoop

from ttdist.execution.progress import Monitor, describe

TOPIC = "ttdist"
_REFRESH_MS = 500
_COLOUR = "#0072B2"
# Schedulers whose link was given; a command may run several jobs on one.
_announced: set[str] = set()


def attach_page(client: Client, monitor: Monitor) -> None:
    """Add the page if the scheduler has a dashboard, and feed it."""
    try:
        added = client.run_on_scheduler(_add_page)
    except Exception:
        monitor.say("the scheduler cannot show the ttdist page: it needs ttdist and Bokeh")
        return
    monitor.sinks.append(
        lambda state: client.log_event(TOPIC, json.dumps(state)) if client.status == "running" else None
    )
    if added and (link := client.dashboard_link):
        monitor.record(dashboard=link.removesuffix("status") + TOPIC)
        if (scheduler := client.scheduler_info()["id"]) not in _announced:
            _announced.add(scheduler)
            monitor.say(f"dashboard: {monitor.state['dashboard']}")


def _state(scheduler: Any) -> dict[str, Any]:
    events = scheduler.get_events(TOPIC)
    return json.loads(events[-1][1]) if events else {}


class _StateHandler(web.RequestHandler):
    def initialize(self, scheduler: Any) -> None:
        self._scheduler = scheduler

    def get(self) -> None:
        self.write(_state(self._scheduler))


def _add_page(dask_scheduler: Any) -> bool:
    from distributed.dashboard.core import BokehApplication

    routes = dask_scheduler.http_application
    dashboards = [
        application for application in routes.applications if "/status" in getattr(application, "app_paths", ())
    ]
    if dashboards and not any(
        f"/{TOPIC}" in getattr(application, "app_paths", ()) for application in routes.applications
    ):
        # All of Dask's pages share these variables, so the entry shows in their navigation too.
        extra = dashboards[0].applications["/status"].application.handlers[0]._func.args[1]
        extra["pages"].insert(1, TOPIC)
        page = BokehApplication({f"/{TOPIC}": _document}, dask_scheduler, extra["prefix"], extra)
        routes.add_application(page)
        routes.add_handlers(
            ".*", [(f"{extra['prefix'].rstrip('/')}/{TOPIC}.json", _StateHandler, {"scheduler": dask_scheduler})]
        )
        page.initialize(IOLoop.current())
        page.start()
    return bool(dashboards)


def _headline(state: dict[str, Any]) -> str:
    if not state:
        return "<h2>ttdist</h2><p>No job has started.</p>"
    share = state["done"] / state["total"] if state["total"] else 0
    bar = f"<div style='background:{_COLOUR};height:14px;width:{share:.0%}'></div>"
    return (
        f"<h2>ttdist {html.escape(state['title'])}</h2><p style='font-size:16px'>{html.escape(describe(state))}</p>"
        f"<div style='background:#ddd;width:600px'>{bar}</div>"
    )


def _document(scheduler: Any, extra: dict[str, Any], document: Any) -> None:
    from bokeh.layouts import column, row
    from bokeh.models import ColumnDataSource, FactorRange, HoverTool
    from bokeh.models.widgets.markups import Div
    from bokeh.plotting import figure
    from distributed.dashboard.components.scheduler import BOKEH_THEME, env

    chart: Any = functools.partial(figure, height=420, sizing_mode="stretch_width", toolbar_location=None, tools="")
    headline = Div()
    spreads, statuses, curve = (ColumnDataSource({"x": [], "y": []}) for _ in range(3))
    by_iteration = chart(title="Spread of P residuals", x_range=FactorRange(), y_axis_label="s")
    by_iteration.line("x", "y", source=spreads, color=_COLOUR)
    by_iteration.scatter("x", "y", source=spreads, color=_COLOUR, size=8)
    by_iteration.xaxis.major_label_orientation = 0.8
    by_status = chart(
        title="Events in the last relocation", x_range=["free", "fixed_depth", "poor", "skipped"], y_axis_label="events"
    )
    by_status.vbar("x", top="y", width=0.7, source=statuses, color=_COLOUR)
    by_status.add_tools(HoverTool(tooltips="@y"))
    by_distance = chart(
        title="P curve minus the model", x_range=(15, 105), x_axis_label="distance (degrees)", y_axis_label="s"
    )
    by_distance.line("x", "y", source=curve, color=_COLOUR, line_width=2)
    shown: list[Any] = [None]

    def update() -> None:
        state = _state(scheduler)
        if state != shown[0]:
            shown[0], headline.text = state, _headline(state)
            by_iteration.x_range.factors = list(state.get("spreads_s", {}))
            for source, values in ((spreads, state.get("spreads_s", {})), (statuses, state.get("statuses", {}))):
                source.data = {"x": list(values), "y": list(values.values())}
            curve.data = {"x": list(range(len(state.get("curve_s", [])))), "y": state.get("curve_s", [])}

    update()
    document.add_periodic_callback(update, _REFRESH_MS)
    document.add_root(
        column(
            headline,
            row(by_iteration, by_status, by_distance, sizing_mode="stretch_width"),
            sizing_mode="stretch_width",
            margin=15,
        )
    )
    document.title, document.template, document.theme = "Dask: ttdist", env.get_template("simple.html"), BOKEH_THEME
    document.template_variables.update(extra)
