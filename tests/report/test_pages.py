"""The dashboard's page and the report, in a real browser, and the figures."""

import json
import os
import re
import socket
import subprocess
import urllib.request

import numpy as np
import pytest
import xarray as xr
from helpers import command, event, isf, pick, write
from matplotlib.figure import Figure
from scipy.spatial import KDTree

import ttdist
from ttdist.earth.geodesy import unit_vectors
from ttdist.report.page import SECTIONS

SHEETS = {"event_sheet", "station_sheet"}
# Bokeh draws inside shadow roots, so ask its document.
CHARTS = "return [...Bokeh.documents[0].all_models].filter(m => m.type == 'ColumnDataSource').map(m => m.data.y.length)"
HEADLINE = "return [...window.Bokeh?.documents?.[0]?.all_models ?? []].find(m => m.type == 'Div')?.text ?? ''"


def test_the_dashboard_page_follows_a_real_run_on_a_free_port(browser, everything, tmp_path):
    from selenium.webdriver.support.ui import WebDriverWait

    with socket.create_server(("127.0.0.1", 0)) as busy:
        profile = write(tmp_path / "p.toml", f'dashboard = "127.0.0.1:{busy.getsockname()[1]}"\nworkers = 1')
        arguments = command("run", "all", "--store", everything[0], "--out", tmp_path / "r", "--cluster", profile)
        with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
            try:
                link = next(line for line in process.stderr if line.startswith("dashboard")).split()[1]
                assert str(busy.getsockname()[1]) not in link
                browser.get(link)
                wait = WebDriverWait(browser, 200, 0.1)
                wait.until(
                    lambda _: re.search(
                        r"source-regions, iteration 2: [\d,]+ of 1,200 events", browser.execute_script(HEADLINE)
                    )
                )
                assert min(browser.execute_script(CHARTS)) >= 4
                if os.environ.get("TTDIST_SCREENSHOT"):
                    browser.save_screenshot(os.environ["TTDIST_SCREENSHOT"])
                assert json.load(urllib.request.urlopen(f"{link}.json"))["statuses"]["fixed_depth"] > 500
                assert b'href="ttdist"' in urllib.request.urlopen(link.replace("ttdist", "status")).read()
            finally:
                process.terminate()


def test_the_report_is_self_contained_and_shows_its_figures(browser, demo):
    page = demo[0] / "report.html"
    browser.get(page.as_uri())
    assert browser.execute_script("return [...document.images].map(image => image.naturalWidth)") == [1100] * 22
    assert not re.search(r"(src|href)=\"(?!data:|#)", page.read_text())
    assert all(
        text in browser.find_element("tag name", "body").text
        for text in ("simulated", "held-out", "Engdahl", "depth resolved")
    )


def test_the_report_opens_with_a_map_and_sentences_that_agree_with_the_tables(browser, everything, demo):
    browser.get((demo[0] / "report.html").as_uri())
    order = browser.execute_script("return [...document.querySelectorAll('img, table')].map(part => part.alt ?? '')")
    assert order[0].startswith("Relocated epicentres") and order[1] == ""
    opening = browser.find_element("tag name", "body").text.split("\nTables\n")[0]
    events = everything[2].frame("events")
    assert all(part in opening for part in ("What was located", "How well", "What was learned", "What not to trust"))
    assert f"median {events['shift_km'][events['status'] != 'poor'].median():.1f} km" in opening
    assert f"For {(events['status'] == 'fixed_depth').sum()} events the depth was held" in opening


def test_the_demos_deep_events_lie_in_slab2s_slabs(everything, shared):
    deep = everything[1]["events"].query("depth_km > 60")
    nearest_km, points = np.full(len(deep), np.inf), unit_vectors(deep["latitude"], deep["longitude"])
    for file in (shared / "reference/slab2").glob("*_dep_*.grd"):
        with xr.open_dataset(file) as grid:
            top = grid["z"][::2, ::2].to_series().dropna()
        slab = unit_vectors(*(top.index.get_level_values(at) for at in (0, 1))) * (6371 + top.to_numpy()[:, None])
        apart_km = KDTree(slab).query(points * (6371 - deep["depth_km"].to_numpy()[:, None]))[0]
        nearest_km = np.minimum(nearest_km, apart_km)
    assert len(deep) > 150 and deep["depth_km"].max() > 500
    assert np.median(nearest_km) < 30 and nearest_km.max() < 100


def test_a_bulletins_text_stays_text_in_the_report(small_isf, on, run, tmp_path):
    hostile = write(
        tmp_path / "b.isf", isf(event("<script>x</script>", origins=["2010/13/01 00:00:00"], picks=[pick()]))
    )
    store = ttdist.ingest([hostile, small_isf / "*.isf"], tmp_path / "<b>.zarr", small_isf / "stations.csv", **on).store
    ttdist.write_report(run("relocate", store._where.url)._where.url, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "&lt;script&gt;x" in page
    assert "<script" not in page
    assert "<b>.zarr" not in page + store._repr_html_()


def test_every_figure_is_a_function_with_labelled_axes(everything, run):
    assert {plot.__name__ for plots in SECTIONS.values() for plot in plots} == set(ttdist.plots.__all__) - SHEETS
    ample = run(
        "time-terms",
        everything[0],
        {"steps": ["patches", "time-terms"], "patches.iterations": 1, "time_terms.min_per_window": 1},
    )
    for name in set(ttdist.plots.__all__) - {"group_before_after", *SHEETS}:
        figure = getattr(ttdist.plots, name)(ample if name in ("patch_corrections", "second_terms") else everything[2])
        assert isinstance(figure, Figure)
        assert figure.axes[0].get_xlabel() or figure.get_supxlabel()
    with pytest.raises(ttdist.TtdistError, match="nothing to draw"):
        ttdist.plots.patch_corrections(everything[2])
