"""Follows each guide of docs/guides as a reader would, and checks what it promises."""

import re
import shlex
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import apart_km, without_early_processes
from typer.testing import CliRunner

import ttdist
from ttdist.cli.main import app

GUIDES = Path(__file__).parents[1] / "docs/guides"
# A block is a file if the sentence before it ends with "as `NAME`:".
BLOCK = re.compile(r"(?:\bas\s`([^`]+)`:\n\n)?^```(\w+)\n(.*?)^```", re.S | re.M)


def needs_a_queue(words):
    return words[1] == "status" or ("--cluster" in words and "--dry-run" not in words)


def command(line):
    """What a command printed. One that needs a queue is only parsed, so that a wrong option still fails."""
    words = shlex.split(line)
    if words[0] == "ssh":
        return ""
    assert words[0] == "ttdist", line
    if needs_a_queue(words):
        words.append("--help" if words[1] == "status" else "--dry-run")
    done = CliRunner().invoke(app, words[1:], catch_exceptions=False)
    assert done.exit_code == 0, f"{line}\n{done.output}"
    return done.output


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Returns a guide's Python names, and what its commands printed."""
    monkeypatch.chdir(tmp_path)

    def run(guide):
        names, printed = {}, []
        for file, language, text in BLOCK.findall((GUIDES / f"{guide}.md").read_text()):
            if file:
                Path(file).write_text(text)
            elif language == "python":
                exec(compile(text, f"{guide}.md", "exec"), names)
            else:
                assert language == "sh", f"this block is neither saved nor run: {text}"
                printed += map(command, text.splitlines())
        return names, "\n".join(printed)

    with without_early_processes():
        yield run
    sys.modules.pop("mine", None)


def table(results, name):
    return ttdist.open_results(results).frame(name)


def p_variance_s2(results):
    return ttdist.open_results(results).scores["relocate.p_variance_s2"]


def test_every_guide_has_a_test():
    assert all(f"test_{page.stem.replace('-', '_')}" in globals() for page in GUIDES.glob("*.md"))


@pytest.mark.filterwarnings("ignore:.*crust.txt")
def test_own_picks(follow):
    events = follow("own-picks")[0]["events"]
    assert apart_km(events, pd.DataFrame({"latitude": [46.0], "longitude": [7.5]}))[0] < 1
    assert events["depth_km"][0] == pytest.approx(8, abs=2)
    assert events["depth_km"][0] == pytest.approx(table("in-crust.zarr", "events")["depth_km"][0])
    assert abs(pd.read_csv("events.csv")["depth_km"][0] - 8) > abs(events["depth_km"][0] - 8)


def test_corrections(follow):
    _, printed = follow("corrections")
    assert "not applied" not in printed
    assert not set(table("learned.zarr", "events")["event_id"]) & set(table("corrected.zarr", "events")["event_id"])
    assert p_variance_s2("corrected.zarr") < 0.9 * p_variance_s2("plain.zarr")
    assert p_variance_s2("da83.zarr") < 0.9 * p_variance_s2("plain.zarr")


def test_sequence(follow):
    follow("sequence")
    grouped = table("together.zarr", "events").dropna(subset="group")
    assert len(grouped) > 10 and (grouped["relative_major_km"] < grouped["major_km"]).all()
    assert Path("group-1.png").stat().st_size > 5000
    known = pd.read_csv("known.csv")
    truth = pd.read_csv("zone.zarr/truth/events.csv", index_col="event_id")
    assert apart_km(known, truth.loc[known["event_id"]])[0] < 0.2
    (reference,) = table("calibrated.zarr", "references").itertuples()
    assert reference.status == "used" and reference.offset_km < reference.left_out_km
    assert table("correlated.zarr", "groups")["differential_times"].sum() == Path("dt.cc").read_text().count(" P\n")


def test_magnitudes(follow):
    follow("magnitudes")
    truth = pd.read_csv("bulletin.zarr/truth/events.csv", index_col="event_id")["mb"]
    for found in (pd.read_csv("mb.csv"), table("own-curve.zarr", "magnitudes")):
        misses = (found.set_index("event_id")["mb"] - truth).dropna()
        assert len(misses) > 30 and misses.abs().median() < 0.2
    assert len(table("learned.zarr", "amplitude_curves")) and len(table("learned.zarr", "amplitude_station_terms"))


def test_own_method(follow):
    names, _ = follow("own-method")
    planted = pd.read_csv("bulletin.zarr/truth/stations.csv", index_col="station")["a0_s"]
    assert names["terms"]["a0_s"].to_series().corr(planted) > 0.5
    assert pd.read_csv("station-means.csv", index_col="station")["a0_s"].corr(planted) > 0.5
    assert max(map(p_variance_s2, ("corrected.zarr", "mine.zarr"))) < p_variance_s2("plain.zarr")
    assert table("delayed.zarr", "arrivals")["correction_s"].max() == pytest.approx(0.3)


def test_cluster(follow):
    _, printed = follow("cluster")
    assert all(f"#SBATCH {option}" in printed for option in ("-p normal", "-A seismology", "-t 02:00:00", "--mem=3G"))
    assert not Path("r.zarr").exists() and not Path("trial.zarr").exists()
