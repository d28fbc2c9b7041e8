"""The dashboard's page and the report, in a real browser, and the figures."""

import json
import os
import re
import shutil
import socket
import subprocess
import urllib.request

import pytest
from conftest import unavailable
from helpers import command, event, isf, pick, write
from matplotlib.figure import Figure

import ttdist
from ttdist.report.page import SECTIONS

# Bokeh draws inside shadow roots, so ask its document.
CHARTS = "return [...Bokeh.documents[0].all_models].filter(m => m.type == 'ColumnDataSource').map(m => m.data.y.length)"
HEADLINE = "return [...window.Bokeh?.documents?.[0]?.all_models ?? []].find(m => m.type == 'Div')?.text ?? ''"


@pytest.fixture(scope="module")
def browser():
    from selenium import webdriver

    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not chromium or not driver:
        unavailable("Chromium and its driver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync window-size=1300,720"
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as window:
        yield window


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
    assert {plot.__name__ for plots in SECTIONS.values() for plot in plots} == set(ttdist.plots.__all__)
    ample = run(
        "time-terms",
        everything[0],
        {"steps": ["patches", "time-terms"], "patches.iterations": 1, "time_terms.min_per_window": 1},
    )
    for name in set(ttdist.plots.__all__) - {"group_before_after"}:
        figure = getattr(ttdist.plots, name)(ample if name in ("patch_corrections", "second_terms") else everything[2])
        assert isinstance(figure, Figure)
        assert figure.axes[0].get_xlabel() or figure.get_supxlabel()
    with pytest.raises(ttdist.TtdistError, match="nothing to draw"):
        ttdist.plots.patch_corrections(everything[2])
