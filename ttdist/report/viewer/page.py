"""The viewer's page: its filters, map, section and sheet. Each browser tab has one."""

import html
from dataclasses import replace
from typing import Any
from urllib.parse import urlencode

import bokeh.models
import numpy as np
from bokeh import events as actions
from bokeh.layouts import column, row
from bokeh.palettes import Viridis256
from bokeh.plotting import figure

from ttdist.core.errors import TtdistError
from ttdist.core.types import Array
from ttdist.earth.geodesy import displace, distance_azimuth, geographic, unit_vectors
from ttdist.methods.locator.codes import Status
from ttdist.report import style as s
from ttdist.report.viewer.choice import Choice, Span, along_line_km
from ttdist.report.viewer.shown import Shown
from ttdist.tables.frames import microseconds

# Bokeh's type stubs lack most of its widgets.
m: Any = bokeh.models
_MOST_DOTS = 20_000
_WIDTH_PX, _MAP_PX, _SECTION_PX, _REACH_PX = 840, 420, 220, 9
_HINT = "Click an event or a station, or search for one, to see its sheet."


def _text(name: str, text: str = "", **options: Any) -> Any:
    # Else Bokeh would take dollar signs in a bulletin's text for mathematics.
    return m.Div(name=name, text=text, disable_math=True, **options)


class Page:
    def __init__(self, shown: Shown, document: Any) -> None:
        self.shown, self.events = shown, shown.events
        self.x, self.y = shown.on_map(self.events["longitude"]), self.events["latitude"].to_numpy()
        self.depth_km = self.events["depth_km"].to_numpy()
        self.box: dict[str, Span] = {}
        self.ends: list[Span] = []
        self.kept, self.drawn, self.in_section = np.zeros(0, bool), np.zeros(0, int), np.zeros(0, int)
        self.colours = m.LogColorMapper(palette=Viridis256[::-1], low=5, high=np.nanmax([50, *self.depth_km]))
        self.count, self.sheet = _text("count", width=260), _text("sheet", _HINT, width=_WIDTH_PX + 260)
        self.opened = _text("opened", width=260)
        controls, plots = self._controls(), column(self._map(), self._section())
        title = f"ttdist: {shown.lookup.results._where}"
        document.title = "ttdist view"
        document.add_root(
            column(_text("title", f"<b>{html.escape(title)}</b>"), row(controls, plots), self.sheet, margin=8)
        )
        self._filter()

    def _controls(self) -> Any:
        self.search = m.TextInput(name="search", placeholder="Event id or station code", width=250)
        self.search.on_change("value", lambda attr, old, new: self._search(new.strip()))
        self.sliders: dict[str, Any] = {}
        time_ms, major_km = microseconds(self.events["time"]) / 1e3, self.events["major_km"]
        for name, title, values, step in (
            ("time_ms", "Time", time_ms, 1000),
            ("depth_km", "Depth (km)", self.depth_km, 1),
            ("magnitude", "Magnitude", self.events["magnitude"], 0.1),
            ("major_km", "Semi-major axis (km)", major_km.clip(upper=100), 0.5),
        ):
            known = np.asarray(values)[np.isfinite(values)]
            ends = (np.floor(known.min() / step) * step, (known.max() // step + 1) * step) if len(known) else (0, 1)
            kind: Any = m.DatetimeRangeSlider if name == "time_ms" else m.RangeSlider
            slider = kind(name=name, title=title, start=ends[0], end=ends[1], value=ends, step=step, width=250)
            slider.update(disabled=not len(known), **({"format": "%Y-%m-%d %H:%M"} if name == "time_ms" else {}))
            slider.on_change("value_throttled", lambda attr, old, new: self._filter())
            self.sliders[name] = slider
        self.statuses = m.CheckboxGroup(name="statuses", labels=list(Status.texts()), active=[0, 1, 2], inline=True)
        self.statuses.on_change("active", lambda attr, old, new: self._filter())
        self.with_stations = m.Checkbox(
            name="with_stations", label="Show stations", active=len(self.shown.stations) < 3000
        )
        self.with_stations.on_change("active", lambda attr, old, new: self.triangles.update(visible=new))
        self.drawing = m.Toggle(name="drawing", label="Draw a section: click its two ends", width=250)
        self.width = m.Spinner(name="width", title="Width of the section (km)", value=200, low=1, high=5000, step=10)
        self.width.on_change("value", lambda attr, old, new: self._draw_section())
        clear = m.Button(name="clear", label="Clear the box and the section", width=250)
        clear.on_click(self._clear)
        filters = *self.sliders.values(), self.statuses, self.with_stations
        return column(self.search, *filters, self.drawing, self.width, clear, self.count, self.opened, width=320)

    def _plot(self, name: str, height_px: int, **options: Any) -> tuple[Any, Any]:
        plot: Any = figure(
            name=name, frame_width=_WIDTH_PX, frame_height=height_px, active_scroll="wheel_zoom", **options
        )
        plot.toolbar.logo = plot.grid.grid_line_color = None
        source = m.ColumnDataSource(name=f"{name}_events", data=self._dots(self.drawn, self.x))
        colour = {"field": "shade", "transform": self.colours}
        dots = plot.scatter("x", "y", size="size", source=source, fill_color=colour, line_color="#333", line_width=0.3)
        dots.nonselection_glyph = None
        plot.add_tools(m.HoverTool(renderers=[dots], tooltips="@event_id, @depth_km{0} km", visible=False))
        return plot, source

    def _map(self) -> Any:
        x, y = (
            values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1) for values in (self.x, self.y)
        )
        middle_x, middle_y = (x.min() + x.max()) / 2, (y.min() + y.max()) / 2
        # A km is as long across the map as up it, at the middle.
        squeeze = max(np.cos(np.radians(middle_y)), 0.2)
        half = min(90, max(np.ptp(x) * squeeze / 4, np.ptp(y) / 2) * 1.15 + 0.2)
        if half / squeeze > 75:
            middle_x, middle_y, half, squeeze = self.shown.west + 180, 0, 90, 1
        ranges = {
            "x_range": (middle_x - 2 * half / squeeze, middle_x + 2 * half / squeeze),
            "y_range": (middle_y - half, middle_y + half),
        }
        self.map, self.on_map = self._plot("map", _MAP_PX, tools="pan,wheel_zoom,box_select,reset", **ranges)
        self.map.select_one(m.BoxSelectTool).renderers = []
        self.map.xaxis.formatter = m.CustomJSTickFormatter(code="return +(((tick + 540) % 360) - 180).toFixed(4) + '°'")
        self.map.axis.ticker = m.AdaptiveTicker(mantissas=[1, 3], max_interval=30, num_minor_ticks=0)
        self.map.yaxis.formatter = m.PrintfTickFormatter(format="%g°")
        self.map.line(*self.shown.coasts.T.copy(), color=s.GREY, line_width=0.6, level="underlay")
        stations = self.shown.stations
        self.station_x = self.shown.on_map(stations["longitude"])
        self.triangles = self.map.scatter(self.station_x, stations["latitude"].to_numpy(), marker="triangle", size=7)
        self.triangles.glyph.update(fill_color="white", line_color=s.VERMILION, line_width=0.7)
        self.triangles.update(visible=self.with_stations.active, level="underlay")
        self.line, self.frame, self.ring = (m.ColumnDataSource({"x": [], "y": []}) for _ in range(3))
        self.map.line("x", "y", source=self.line, color="black", line_width=2)
        self.map.line("x", "y", source=self.frame, color=s.BLUE, line_dash="dashed")
        self.map.scatter("x", "y", source=self.ring, size=20, fill_color=None, line_color="black", line_width=2)
        ticks = m.FixedTicker(ticks=[5, 10, 20, 50, 100, 200, 500])
        bar = m.ColorBar(
            color_mapper=self.colours, title="depth (km)", width=10, ticker=ticks, formatter=m.BasicTickFormatter()
        )
        self.map.add_layout(bar, "right")
        self.map.on_event(actions.Tap, self._tap_map)
        self.map.on_event(actions.RangesUpdate, self._draw_map)
        self.map.on_event(actions.SelectionGeometry, self._take_box)
        return self.map

    def _section(self) -> Any:
        axes = {"x_range": (0, 1), "y_range": (1, 0), "x_axis_label": "km along the line", "y_axis_label": "depth (km)"}
        self.section, self.on_section = self._plot(
            "section", _SECTION_PX, tools="pan,wheel_zoom", visible=False, **axes
        )
        self.section.on_event(actions.Tap, self._tap_section)
        return self.section

    def _dots(self, rows: Array, x: Array, y: Array | None = None) -> dict[str, Any]:
        scale = 1.0 if len(rows) < 2000 else 0.55
        return {
            "x": x[rows],
            "y": (self.y if y is None else y)[rows],
            "depth_km": self.depth_km[rows],
            "shade": np.fmax(self.depth_km[rows], 5),
            "size": scale * np.clip(1.7 * np.nan_to_num(self.events["magnitude"].to_numpy()[rows]), 5, 16),
            "event_id": self.events["event_id"].to_numpy()[rows].tolist(),
        }

    def _choice(self) -> Choice:
        """A slider's end that has not been moved is no limit."""
        limits: dict[str, Span] = {}
        for name, slider in self.sliders.items():
            low, high = map(float, slider.value_throttled or slider.value)
            span = (
                low if low > slider.start + slider.step / 2 else -np.inf,
                high if high < slider.end - slider.step / 2 else np.inf,
            )
            limits |= {name: span} if np.isfinite(span).any() else {}
        return Choice(tuple(Status.texts()[at] for at in self.statuses.active), **limits)

    def _filter(self) -> None:
        self.kept = self._choice().keeps(self.events)
        self._draw_map()
        self._draw_section()

    def _draw_map(self) -> None:
        x, y = self.map.x_range, self.map.y_range
        seen = self.kept & (self.x >= x.start) & (self.x <= x.end) & (self.y >= y.start) & (self.y <= y.end)
        self.drawn = np.flatnonzero(self.kept if self.kept.sum() <= _MOST_DOTS else seen)[:_MOST_DOTS][::-1]
        self.on_map.data = self._dots(self.drawn, self.x)
        choice = replace(self._choice(), **self.box)  # type: ignore[arg-type]
        text = f"<b>{choice.keeps(self.events).sum():,}</b> of {len(self.events):,} events are selected"
        text += ", in the box. " if self.box else ". "
        text += f"The map draws the largest {_MOST_DOTS:,} in view; zoom in for the rest. " * bool(
            seen.sum() > _MOST_DOTS
        )
        self.count.text = f'{text}<a href="events.csv?{html.escape(choice.query())}" download>Save them as CSV</a>'

    def _draw_section(self) -> None:
        self.section.visible = len(self.ends) == 2
        if self.section.visible:
            self.along_km, length_km = along_line_km(self.shown.vectors, self.ends, self.width.value or 1)
            rows = np.flatnonzero(self.kept & np.isfinite(self.along_km + self.depth_km))
            self.in_section = rows[:_MOST_DOTS][::-1]
            self.on_section.data = self._dots(self.in_section, self.along_km, self.depth_km)
            self.section.x_range.update(start=0, end=max(length_km, 1))
            self.section.y_range.update(start=1.1 * self.depth_km[rows].max(initial=20), end=0)
            self.section.title.text = f"{len(rows):,} events" + f", the largest {_MOST_DOTS:,} drawn" * (
                len(rows) > _MOST_DOTS
            )

    def _take_box(self, action: Any) -> None:
        if action.final and (box := action.geometry)["type"] == "rect":
            (west, east), (south, north) = sorted((box["x0"], box["x1"])), sorted((box["y0"], box["y1"]))
            west, east = (float(np.clip(side, self.shown.west, self.shown.west + 360)) for side in (west, east))
            self.box = {"longitude": (west, east), "latitude": (south, north)}
            self.frame.data = {"x": [west, east, east, west, west], "y": [south, south, north, north, south]}
            self._draw_map()

    def _clear(self) -> None:
        self.box, self.ends = {}, []
        self.line.data, self.frame.data = {"x": [], "y": []}, {"x": [], "y": []}
        self._filter()

    def _extend_line(self, x: float, y: float) -> None:
        self.ends = [*self.ends[: len(self.ends) % 2], (x, float(np.clip(y, -90, 90)))]
        self.ring.data = {"x": [x] * (len(self.ends) == 1), "y": [y] * (len(self.ends) == 1)}
        start, end = (unit_vectors(latitude, longitude) for longitude, latitude in (self.ends[0], self.ends[-1]))
        distance_deg, azimuth_deg = distance_azimuth(start, end)
        latitude, longitude = geographic(displace(start, np.linspace(0, distance_deg, 60), np.full(60, azimuth_deg)))
        self.line.data = {"x": np.unwrap([self.ends[0][0], *longitude], period=360)[1:], "y": latitude}
        self.drawing.active = len(self.ends) < 2
        self._draw_section()

    @staticmethod
    def _nearest(plot: Any, action: Any, x: Array, y: Array) -> tuple[float, int]:
        """The distance in pixels from a click to the nearest point, and that point."""
        across = (x - action.x) / (plot.x_range.end - plot.x_range.start) * plot.frame_width
        apart = np.hypot(across, (y - action.y) / (plot.y_range.end - plot.y_range.start) * plot.frame_height)
        apart = np.append(np.nan_to_num(apart, nan=np.inf), np.inf)
        return float(apart.min()), int(apart.argmin())

    def _tap_map(self, action: Any) -> None:
        if self.drawing.active:
            return self._extend_line(action.x, action.y)
        event_px, event = self._nearest(self.map, action, self.x[self.drawn], self.y[self.drawn])
        station_px, place = self._nearest(self.map, action, self.station_x, self.shown.stations["latitude"].to_numpy())
        if self.with_stations.active and station_px < min(event_px, _REACH_PX):
            self._open("station", self.shown.stations["station"].iloc[place])
        elif event_px < _REACH_PX:
            self._open("event", self.events["event_id"].iloc[self.drawn[event]])

    def _tap_section(self, action: Any) -> None:
        apart_px, at = self._nearest(
            self.section, action, self.along_km[self.in_section], self.depth_km[self.in_section]
        )
        if apart_px < _REACH_PX:
            self._open("event", self.events["event_id"].iloc[self.in_section[at]])

    def _search(self, name: str) -> None:
        if name:
            self._open(self.shown.kind_of(name), name)

    def _open(self, kind: str, name: str) -> None:
        try:
            found = self.shown.explained(kind, name).result()
        except TtdistError as error:
            self.opened.text = self.sheet.text = html.escape(str(error))
            return
        places = found.tables["event" if kind == "event" else "positions"]
        self.ring.data = {"x": self.shown.on_map(places["longitude"]), "y": places["latitude"].to_numpy()}
        self.opened.text = f"<b>{html.escape(found.title)}</b><br>Its sheet is below the map."
        image = (
            f'<img alt="The sheet" width="880" src="sheet.png?{html.escape(urlencode({"kind": kind, "name": name}))}">'
        )
        self.sheet.text = image * bool(found.tables["readings"]["residual_s"].notna().any()) + found._repr_html_()
