"""Figures that compare events away from subduction (class I) with those near it (class II)."""

from matplotlib.figure import Figure

from ttdist.report import style as s

_CLASSES = (("I", "s", s.BLUE), ("II", "*", s.VERMILION))


def class_residuals(results: s.Source, station: str | None = None) -> Figure:
    """A station's mean P residuals by azimuth for each class of events; by default the four best covered."""
    table = s.rows(results, "class_windows")
    table = table if station is None else table[table["station"] == station]
    if table.empty:
        raise s.NothingToDrawError(f"the station {station} has no window with enough readings")
    groups = sorted(table.groupby(["station", "latitude", "longitude"]), key=lambda group: -len(group[1]))[:4]
    figure, panels = s.new_figure(len(groups), 2, 3.0)
    for axes, ((code, *_), windows) in zip(panels, groups, strict=True):
        for name, marker, colour in _CLASSES:
            means = windows[windows["event_class"] == name]
            axes.plot(means["azimuth_deg"], means["mean_s"], marker, color=colour, label=f"class {name}")
        axes.set(title=s.literal(code), xlabel="azimuth from the station (°)", ylabel="residual (s)")
        axes.set_xticks(range(0, 361, 90))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def class_differences(results: s.Source) -> Figure:
    """Each station's class II residual against its class I residual, in the azimuth windows that both fill."""
    table = s.rows(results, "class_differences")
    figure, (axes,) = s.new_figure()
    axes.scatter(table["class_i_s"], table["class_ii_s"], 8 * table["windows"], s.BLUE, alpha=0.6)
    axes.axline((0, 0), slope=1, color=s.GREY, linewidth=0.8, label="no source bias")
    axes.set(xlabel="class I (s)", ylabel="class II (s)", aspect="equal", title="Area: windows in common")
    axes.legend()
    return figure


def curves_before_after(results: s.Source) -> Figure:
    """The P curve of each class at 30-90 degrees, less the model, before and after station terms."""
    tables = {"before station terms": "first_curves", "after station terms": "curves"}
    figure, panels = s.new_figure(2, 2, 3.8, sharey=True)
    for axes, (title, name) in zip(panels, tables.items(), strict=True):
        table = s.rows(results, name, "phase == 'P' and 30 <= distance_deg <= 90 and event_class != 'all'")
        for event_class, marker, colour in _CLASSES:
            cells = table[table["event_class"] == event_class]
            late_s = cells["observed_s"] - cells["model_s"]
            axes.plot(cells["distance_deg"], late_s, f"{marker}-", c=colour, ms=4, lw=0.6, label=f"class {event_class}")
        axes.axhline(0, color=s.GREY, linewidth=0.5)
        axes.set(title=title, xlabel="distance (°)")
    panels[0].set_ylabel("observed minus model (s)")
    panels[0].legend()
    return figure
