"""`ttdist view`, in a real browser that can reach nothing but loopback."""

import os
import socket
import urllib.error
import urllib.request
from pathlib import Path

import psutil
import pytest
from browsing import Tab, socket_status, viewing
from helpers import cli
from obspy.geodetics import gps2dist_azimuth
from selenium.webdriver import ActionChains

import ttdist


def contents(folder):
    return {path: (path.stat().st_size, path.stat().st_mtime_ns) for path in Path(folder).rglob("*")}


def test_a_user_filters_draws_clicks_searches_and_saves(browser, everything):
    results, before = everything[2], contents(everything[2].url)
    events = results.frame("events").assign(x=lambda rows: (rows["longitude"] + 30) % 360 - 30)
    # A setting made for some other Bokeh server must not shut out the viewer's own page.
    with viewing(results.url, env=os.environ | {"BOKEH_ALLOW_WS_ORIGIN": "other.invalid"}) as (address, _):
        tab = Tab(browser, address)
        assert tab.value("model('map_events').get_length()") == len(events)
        assert all(
            name.startswith(address) for name in tab.value("performance.getEntriesByType('resource').map(e => e.name)")
        )

        handle = tab.part("depth_km", ".noUi-handle-lower")
        ActionChains(browser).drag_and_drop_by_offset(handle, 30, 0).perform()
        tab.until(f"model('map_events').get_length() < {len(events)}")
        deep = events[events["depth_km"] >= tab.value("model('depth_km').value[0]")]
        assert 0 < len(deep) < 300 and tab.saved()["event_id"].tolist() == deep["event_id"].tolist()

        # Across the date line, through the deepest event of the south-west Pacific.
        deepest = deep[deep["x"].between(160, 200) & (deep["latitude"] < 0)].nlargest(1, "depth_km").iloc[0]
        tab.part("drawing", "button").click()
        tab.until("model('drawing').active")
        for x in (deepest["x"] - 8, deepest["x"] + 12):
            tab.mouse(tab.pixel("map", x, deepest["latitude"]))
        at = tab.until("model('section_events').data.event_id.length && model('section_events').data.event_id").index(
            deepest["event_id"]
        )
        along_km = tab.value(f"model('section_events').data.x[{at}]")
        west = deepest["latitude"], (deepest["longitude"] + 172) % 360 - 180
        assert along_km == pytest.approx(gps2dist_azimuth(*west, *deepest[["latitude", "longitude"]])[0] / 1e3, abs=50)
        tab.until("view('section').frame.bbox.width > 0")
        tab.mouse(tab.pixel("section", along_km, deepest["depth_km"]))
        tab.sheet(f"Event {deepest['event_id']}")
        tab.screenshot("section")

        tab.value("model('map').toolbar.tools.find(tool => tool.type == 'BoxSelectTool').active = true")
        tab.mouse(*(tab.pixel("map", *corner) for corner in ((100, 60), (150, 0), (200, -50))))
        tab.until("model('count').text.includes('in the box')")
        inner, outer = (
            deep[deep["x"].between(100 + by, 200 - by) & deep["latitude"].between(-50 + by, 60 - by)] for by in (1, -1)
        )
        assert (
            set()
            < set(inner["event_id"])
            <= set(tab.saved()["event_id"])
            <= set(outer["event_id"])
            < set(deep["event_id"])
        )

        lone = results.frame("stations").nsmallest(2, "latitude").iloc[1]
        tab.mouse(tab.pixel("map", (lone["longitude"] + 30) % 360 - 30, lone["latitude"]))
        tab.sheet(f"Station {lone['station']}")
        tab.search("S0000007")
        tab.sheet("Event S0000007")
        tab.search("S000007")
        tab.until("view('sheet').shadow_el.textContent.includes(`'S000007'; the nearest are S0000007`)")
    assert contents(results.url) == before


def test_text_stays_text_and_only_loopback_is_served(browser, picks, stations, run, on, tmp_path):
    names = ["<img src=x onerror=window.ran=1>$$x$$", "=1+1", "a&b#c"]
    hostile = picks.assign(event_id=picks["event_id"].map(dict(zip(picks["event_id"].unique(), names, strict=True))))
    store = ttdist.ingest(hostile, tmp_path / "s", stations, **on).store
    results = ttdist.run("relocate", store, tmp_path / "<b>r", **on)
    with viewing(results.url, env=os.environ | {"BOKEH_ALLOW_WS_ORIGIN": "*"}) as (address, process):
        tab = Tab(browser, address)
        assert "<b>r" in tab.value("view('title').shadow_el.textContent")
        for name in names:
            tab.search(name)
            tab.sheet(f"Event {name}")
        first = results.frame("events").iloc[0]
        at = tab.value("model('map_events').data.event_id").index(names[0])
        tab.mouse(tab.pixel("map", tab.value(f"model('map_events').data.x[{at}]"), first["latitude"]))
        tab.sheet(f"Event {names[0]}")
        tab.screenshot("text")
        assert tab.value("window.ran") is None
        assert tab.saved()["event_id"].tolist() == [names[0], "'=1+1", names[2]]

        listening = [one.laddr.ip for one in psutil.Process(process.pid).net_connections() if one.status == "LISTEN"]
        assert listening == ["127.0.0.1"]
        for path, headers, status in (("", {"Host": "other.invalid"}, 404), ("events.csv?depth_km=x", {}, 400)):
            with pytest.raises(urllib.error.HTTPError, match=str(status)):
                urllib.request.urlopen(urllib.request.Request(address + path, headers=headers))
        for origin in ("http://other.invalid", "http://127.0.0.1:1", "null"):
            assert socket_status(address + "ws", Origin=origin) == 403


def test_a_busy_port_and_a_store_are_refused_in_a_line(small_results, small_store):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        done = cli("view", small_results.url, "--port", busy.getsockname()[1])
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "--port 0" in done.stderr
    assert "holds no ttdist results" in cli("view", small_store).stderr
