"""Against a stand-in for the services, on loopback."""

import gzip
import json
import time
from datetime import datetime, timedelta
from email.utils import formatdate
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import event, isf, origin
from stand_in import PLACED, bulletin, serving

import ttdist

BUSY = "Sorry, but your request cannot be processed at the present time."
QUAKEML = (
    '<q:quakeml xmlns:q="q"><eventParameters><event publicID="smi:a/event/1"></event></eventParameters></q:quakeml>'
)


@pytest.fixture
def server():
    with serving() as started:
        yield started


@pytest.fixture
def fetch(server, tmp_path):
    options = {"isc_url": server.url, "pause_s": 0.001, "retries": 3, "window_days": 2}
    return lambda end="2010-01-05", start="2010-01-01", **more: ttdist.fetch(
        start, end, tmp_path / "got", **(options | more)
    )


def test_busy_empty_and_cut_replies_are_told_apart(server, fetch, on, tmp_path, capsys):
    cut = lambda query: (200, bulletin(query)[1].replace("STOP", ""))  # noqa: E731
    server.script += [(200, BUSY), (503, ""), (200, "No events were found"), cut]
    assert len(fetch(progress=True)) == 2
    assert [(query["start_day"], query["end_day"]) for query in server.asked] == [("1", "3")] * 3 + [
        ("3", "5"),
        ("3", "4"),
        ("4", "5"),
    ]
    said = capsys.readouterr().err
    assert all(text in said for text in ("again in 0.01 s", "again in 0.02 s", "doi:10.31905/D808B830"))
    store = ttdist.ingest(tmp_path / "got", tmp_path / "s.zarr", **on).store
    assert store.frame("events")["event_id"].tolist() == ["20100103", "20100104"]
    assert store.frame("stations")["elevation_m"].tolist() == [575]


def test_a_second_call_resumes(server, fetch):
    server.script += [bulletin, *[(200, BUSY)] * 4]
    with pytest.raises(ttdist.TtdistError, match=r"stayed busy.*goes on from 2010-01-03"):
        fetch()
    server.asked.clear()
    assert len(fetch()) == len(fetch()) == 2
    assert [query["start_day"] for query in server.asked] == ["3"]
    with pytest.raises(ttdist.StoreError, match="another query"):
        fetch(min_magnitude=5)


def test_a_refusal_shows_the_services_words(server, fetch):
    server.script.append((200, "<p>Your search could not be run due to problems with the magnitude</p>"))
    with pytest.raises(ttdist.TtdistError, match="problems with the magnitude"):
        fetch()


def test_an_fdsn_service(server, fetch):
    server.script += [(429, ""), (413, ""), (204, ""), (200, QUAKEML[:50], 99), (200, QUAKEML), (200, QUAKEML)]
    assert len(fetch("2010-01-03", fdsn=server.url, min_magnitude=5)) == 2
    assert [query["endtime"][8:13] for query in server.asked] == ["03T00", "03T00", "02T00", "03T00", "02T12", "03T00"]
    assert (
        server.asked[0].items()
        >= {"path": "/fdsnws/event/1/query", "includearrivals": "true", "minmagnitude": "5"}.items()
    )
    assert all(query["includeallmagnitudes"] == "true" for query in server.asked)


@pytest.mark.parametrize("status", [400, 501])
def test_a_service_that_refuses_all_magnitudes_is_asked_without(server, fetch, status):
    server.script += [lambda query: (status, "") if "includeallmagnitudes" in query else (200, QUAKEML)] * 3
    with pytest.warns(UserWarning, match="refuses includeallmagnitudes"):
        assert len(fetch(fdsn=server.url)) == 2
    assert ["includeallmagnitudes" in query for query in server.asked] == [True, False, False]


def test_ingest_reads_a_url_and_keeps_its_token_out_of_the_store(server, on, tmp_path):
    server.script += [(200, gzip.compress(isf(event()).encode())), (404, "")]
    store = ttdist.ingest(f"{server.url}/b.gz?token=SECRET", tmp_path / "s.zarr", **on).store
    assert store.frame("events")["file"].tolist() == [f"{server.url}/b.gz"]
    with pytest.raises(ttdist.InputError, match="404") as caught:
        ttdist.ingest(f"{server.url}/b.gz?token=SECRET", tmp_path / "s.zarr", **on)
    assert "SECRET" not in str(caught.value)


NONE = (200, "No events were found")


def days(server):
    asked, server.asked = server.asked, []
    return [(int(query["start_day"]), int(query["end_day"])) for query in asked]


def daily_until(stop):
    """A bulletin with an event at each noon before `stop`."""

    def reply(query):
        start, end = (
            datetime(*(int(query[f"{side}_{unit}"]) for unit in ("year", "month", "day"))) for side in ("start", "end")
        )
        dates = [start + timedelta(n) for n in range((min(end, datetime.fromisoformat(stop)) - start).days)]
        events = [event(f"{day:%Y%m%d}", [origin(f"{day:%Y/%m/%d} 12:00:00")], [PLACED]) for day in dates]
        return (200, isf(*events)) if events else NONE

    return [reply] * 50


@pytest.fixture
def waits(monkeypatch):
    slept = []
    monkeypatch.setattr("ttdist.formats.services.events.time", SimpleNamespace(sleep=slept.append, time=time.time))
    return slept


def test_windows_after_the_last_event_are_reported_and_asked_again(server, fetch, capsys):
    server.script += [NONE, bulletin, NONE, NONE]
    files = fetch("2010-01-09")
    assert files.summary == {"files with events": 1, "events": 1, "empty windows": 3, "last event": "2010-01-03"}
    assert "no events after 2010-01-03" in capsys.readouterr().err
    server.asked, server.script = [], [NONE, NONE]
    assert fetch("2010-01-09") == files
    assert days(server) == [(5, 7), (7, 9)]


@pytest.mark.parametrize(("first_end", "stop"), [("2010-02-06", "2010-02-01"), ("2010-02-02", "2010-02-01")])
def test_the_window_in_which_the_bulletin_ended_is_completed(server, fetch, first_end, stop):
    server.script = daily_until(stop)
    assert fetch(first_end, "2010-01-29").summary["events"] == 3
    server.script = daily_until("2011-01-01")
    fetch("2010-02-10", "2010-02-08")
    assert fetch("2010-02-10", "2010-01-29").summary["events"] == 12
    server.asked.clear()
    assert fetch("2010-02-10", "2010-01-29").summary["events"] == 12
    assert not server.asked


def test_a_wider_range_asks_only_for_what_is_new(server, fetch):
    fetch("2010-01-08", "2010-01-03")
    server.asked.clear()
    names = [Path(file).name for file in fetch("2010-01-09", "2010-01-02")]
    assert days(server) == [(2, 3), (8, 9)]
    assert [(name[6:8], name[22:24]) for name in names] == [
        ("02", "03"), ("03", "05"), ("05", "07"), ("07", "08"), ("08", "09"),
    ]  # fmt: skip


def test_a_folder_of_the_first_release_resumes(server, fetch, tmp_path):
    name = "201001{:02}T000000-201001{:02}T000000.isf.gz".format
    query = {"kind": "isc", "url": server.url, "min_magnitude": None, "reviewed": True}
    held = {
        ".query.json": json.dumps(query).encode(),
        f".{name(1, 3)}.empty": b"",
        f".{name(3, 5)}.halved": b"",
        name(3, 4): gzip.compress(
            bulletin({"start_year": 2010, "start_month": 1, "start_day": 3})[1].encode(), mtime=0
        ),
    }
    (tmp_path / "got").mkdir()
    for file, data in held.items():
        (tmp_path / "got" / file).write_bytes(data)
    assert len(fetch("2010-01-07")) == 3
    assert days(server) == [(4, 5), (5, 7)]


@pytest.mark.parametrize(
    "reply",
    [(200, "Please try again in about 30 seconds."), (200, "<html><body><pre>Search summary"), (503, "Serv", 99)],
)
def test_a_passing_fault_is_tried_again(server, fetch, waits, reply):
    server.script.append(reply)
    assert len(fetch("2010-01-03")) == 1
    assert days(server) == [(1, 3)] * 2
    assert (max(waits) == 30) == ("30" in reply[1])


def test_retry_after_is_obeyed(server, fetch, waits):
    server.script += [(429, "")] * 3
    server.retry_after += ["120", formatdate(time.time() + 900, usegmt=True), "soon"]
    fetch("2010-01-03")
    assert waits == [0, 120, pytest.approx(900, abs=30), 0.04]
    server.script, server.retry_after = [(503, "")], ["86400"]
    with pytest.raises(ttdist.TtdistError, match="wait of 86400 s"):
        fetch()


@pytest.mark.parametrize("reply", [(None, ""), (504, "")])
def test_a_window_that_keeps_timing_out_is_halved(server, fetch, monkeypatch, reply):
    monkeypatch.setattr("ttdist.formats.services.events.TIMEOUT_S", 600 if reply[0] else 0.4)
    server.script += [
        lambda query: reply if (query["start_day"], query["end_day"]) == ("1", "3") else bulletin(query)
    ] * 9
    assert len(fetch("2010-01-03")) == 2


def test_a_service_without_picks_is_named_as_such(server, fetch, capsys):
    dated = "<origin><time><value>2010-01-02T03:04:05.6Z</value></time></origin></event>"
    server.script += [(501, "not supported"), (501, "not supported"), (200, QUAKEML.replace("</event>", dated))]
    with pytest.raises(ttdist.TtdistError, match=r"does not give arrivals.*USGS"):
        fetch("2010-01-03", fdsn=server.url)
    assert fetch("2010-01-03", fdsn=server.url).summary["last event"] == "2010-01-02"
    assert "events but no picks" in capsys.readouterr().err


@pytest.mark.parametrize("marked", [False, True])
@pytest.mark.parametrize("pattern", ["notes{}", "{}", ".{}.empty", ".{}.open"])
def test_a_foreign_file_is_neither_touched_nor_taken_for_a_reply(server, fetch, tmp_path, pattern, marked):
    if marked:
        fetch("2010-01-03")
    foreign = tmp_path / "got" / pattern.format("20100103T000000-20100105T000000.isf.gz")
    foreign.parent.mkdir(exist_ok=True)
    foreign.write_text("mine")
    if pattern.startswith("notes"):
        assert len(fetch()) == 2
    else:
        with pytest.raises(ttdist.StoreError, match="did not write it"):
            fetch()
    assert foreign.read_text() == "mine"


@pytest.mark.parametrize("option", ["pause_s", "window_days", "min_magnitude", "retries"])
@pytest.mark.parametrize("value", [float("nan"), float("inf"), 1e308, 10**30])
def test_an_absurd_number_is_refused_by_name(fetch, option, value):
    with pytest.raises(ttdist.UsageError, match=option):
        fetch(**{option: value})
