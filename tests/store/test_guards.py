"""No output lands on an input, under whichever name."""

import os
import shutil

import pytest
from helpers import cli_in_process, event, isf, write

import ttdist
from ttdist.core.files import Location


@pytest.fixture
def folder(small_store, small_results, tmp_path):
    """A store `s`, results `r`, some files, and links to them."""
    shutil.copytree(small_store, tmp_path / "s")
    shutil.copytree(small_results.url, tmp_path / "r")
    ttdist.export(small_results, "events", output=tmp_path / "ref.csv")
    write(tmp_path / "depths.csv", "event_id,depth_km\nS0000001,10\n")
    write(tmp_path / "mine.toml", 'steps = ["relocate"]')
    os.link(tmp_path / "ref.csv", tmp_path / "hard.csv")
    links = {"to_s": "s", "to_r": "r", "here": ".", "soft.csv": "ref.csv", "soft.png": "ref.csv"}
    links |= {"record.csv": "r/ttdist.json", "record.png": "r/ttdist.json", "dangling": "s/new"}
    for name, target in links.items():
        (tmp_path / name).symlink_to(target)
    return tmp_path


def contents(root):
    return {path: path.read_bytes() if path.is_file() else None for path in root.rglob("*")}


def test_an_output_that_would_change_an_input_is_refused(folder):
    before = contents(folder)
    for line in (
        "run relocate --store s --out to_s/r",
        "run relocate --store to_s --out s/r",
        "run relocate --store s --out dangling",
        "run relocate --store s --out to_r --corrections r --overwrite",
        "run relocate --store s --out r --corrections here/r --overwrite",
        "run relocate --store s --out to_r/events --corrections r",
        "run relocate --store s --out new --performance-report to_s/manifests/00000001.json",
        "run relocate --store s --out new --performance-report here/new/ttdist.json",
        "run relocate --store s --out new --performance-report here/depths.csv --set locate.depths=depths.csv",
        "run mine.toml --store s --out new --performance-report here/mine.toml",
        "compare r ref.csv -o soft.csv",
        "compare r soft.csv -o hard.csv",
        "compare r ref.csv -o record.csv",
        "compare r ref*.csv -o ref.csv",
        "compare r ref.csv --figure soft.png",
        "export r events -o record.csv",
        "export s events -f csv -o to_s/manifests/00000002.json",
        "report to_r -o r/events/zarr.json",
        "explain r S0000001 --figure record.png",
    ):
        done = cli_in_process(*line.split(), cwd=folder)
        assert (done.returncode, len(done.stderr.splitlines())) == (2, 1), line
        assert "choose another" in done.stderr or "outside the store" in done.stderr, line
        assert contents(folder) == before, line


def test_a_model_is_not_replaced_by_what_is_made_from_it(small_store, tmp_path):
    curve = write(tmp_path / "curve.csv", "phase,distance_deg,observed_s\nP,30,370.2\nP,60,608.3\n")
    model = ttdist.invert(curve, "iasp91", tmp_path / "m", {"iterations": 1})
    (link := tmp_path / "link").symlink_to("m")
    for command in (
        lambda: ttdist.invert(curve, model, link, overwrite=True),
        lambda: ttdist.run("relocate", small_store, link, {"earth.model": model.url}, overwrite=True),
        lambda: ttdist.simulate(link / "arrivals", events=5, settings={"model": model.url}),
    ):
        with pytest.raises(ttdist.UsageError, match="which this command reads"):
            command()


def test_a_users_own_names_in_results_and_names_of_built_in_inputs_stay_free(folder):
    for line in ("export r events -o to_r/events.csv", *["run relocate --store s --out relocate -q"] * 2):
        assert cli_in_process(*line.split(), cwd=folder).returncode == 0
    assert (folder / "r/events.csv").exists() and ttdist.verify(folder / "r") == []


def test_a_store_in_the_folder_of_its_bulletins_is_not_read_as_one(tmp_path):
    (data := tmp_path / "data").mkdir()
    (tmp_path / "link").symlink_to("data")
    for name in ("one", "two"):
        write(data / f"{name}.isf", isf(event(name)))
        done = ttdist.ingest(data, tmp_path / "link/s")
    assert set(done.store.frame("events")["event_id"]) == {"one", "two"}
    assert not any("zarr.json" in remark for remark in done.remarks)


def test_corrections_are_known_to_come_from_a_store_under_another_name(small_store, small_results, run, tmp_path):
    (tmp_path / "link").symlink_to(small_store)
    notes = run("relocate", tmp_path / "link", corrections=small_results).frame("notes")["note"]
    assert notes.str.contains("learned from this store").any()


@pytest.mark.parametrize(
    ("inner", "outer", "path"),
    [
        ("s3://bucket/s/r", "s3a://bucket/s/", "r"),
        ("s3://bucket//x/../s", "s3://bucket/s", ""),
        ("s3://bucket/s2", "s3://bucket/s", None),
        ("/data/s2", "/data/s", None),
        ("/data/s", "/data/s/r", None),
        ("file:///data/s/a/b", "/data/s", "a/b"),
        ("s3://data/s", "/data/s", None),
    ],
)
def test_a_path_within_another(inner, outer, path):
    assert Location.of(inner).path_in(Location.of(outer)) == path
