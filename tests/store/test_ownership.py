"""No command removes or changes a file that ttdist did not write."""

import contextlib
import errno
import os
import random
import shutil
from pathlib import Path

import pytest
from helpers import assert_same_tables, event, isf, write

import ttdist
from ttdist.api.demo import run_demo
from ttdist.earth import tables
from ttdist.earth.model_files import load_model
from ttdist.store import publish, transaction

FORMAT_1 = Path(__file__).parents[1] / "fixtures/format-1.tar.xz"
# Names that look like ours are the ones at risk.
FOLDERS = ["", "", "notes", "model", "events", "stations", "work", "_work", "arrivals", "by_event", "c", "2011-old"]
NAMES = ["2011-network.csv", "1700000000-deadbeef.txt", "notes.txt", "0", "0123456789abcdef01234567.csv", ".hidden"]


def plant(root, rng, count=40):
    """Put files of a user's anywhere in a tree, and return their contents by path."""
    folders, planted = [root, *(path for path in sorted(root.rglob("*")) if path.is_dir())], {}
    shallow = [path for path in folders if len(path.relative_to(root).parts) <= 2]
    for _ in range(count):
        path = rng.choice(rng.choice([[root], shallow, folders])) / rng.choice(FOLDERS) / rng.choice(NAMES)
        if not path.exists() and not any(parent.is_file() for parent in path.parents) and path.parts[-2:] != ("c", "0"):
            path.parent.mkdir(parents=True, exist_ok=True)
            planted[path] = write(path, rng.randbytes(12)).read_bytes()
    return planted


def contents(root):
    return {path: path.read_bytes() if path.is_file() else None for path in root.rglob("*")}


def curve(folder):
    return write(folder / "curve.csv", "phase,distance_deg,observed_s\nP,30,370.2\nP,60,608.3\n")


def full_disk(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_planted_files_outlive_every_command_whether_it_fails_or_not(
    small_store, small_results, tmp_path, on, monkeypatch
):
    rng, planted = random.Random(0), {}
    store = shutil.copytree(small_store, tmp_path / "s")
    out = shutil.copytree(small_results._where.url, tmp_path / "r")
    bulletin, held = write(tmp_path / "b.isf", isf(event("new"))), {"locate.hold": "depth"}
    commands = [
        lambda: ttdist.ingest(bulletin, store, **on),
        lambda: ttdist.run("relocate", store, out, **on),
        lambda: ttdist.compact(store, **on),
        lambda: ttdist.clean(store, old_versions=True, older_than_hours=0),
        lambda: ttdist.invert(curve(tmp_path), "iasp91", out, overwrite=True),
        lambda: ttdist.run("relocate", store, out, held, overwrite=True, **on),
    ]
    for command in commands:
        planted |= plant(store, rng) | plant(out, rng)
        with monkeypatch.context() as broken, contextlib.suppress(OSError):
            broken.setattr(transaction, "commit", full_disk)
            broken.setattr(publish, rng.choice(["write_table", "write_group", "seal"]), full_disk)
            command()
        command()
        assert {path: path.read_bytes() for path in planted} == planted
        assert ttdist.verify(store) == ttdist.verify(out) == []
    assert len(planted) > 200
    assert not any(out.glob("fit/*/zarr.json")), "our own tables of the inversion are gone"


@pytest.mark.parametrize("name", ["stations/list.csv", "work/plan.txt", "_work/plan.txt", "manifests/00000001.json"])
def test_a_folder_is_not_ours_by_the_names_in_it(name, small_isf, small_store, tmp_path, on):
    folder = tmp_path / "proj"
    (folder / name).parent.mkdir(parents=True)
    write(folder / name, "mine")
    before = contents(folder)
    for command in (
        lambda: ttdist.ingest(small_isf / "*.isf", folder, **on),
        lambda: ttdist.run("relocate", small_store, folder, overwrite=True, **on),
        lambda: ttdist.invert("md93", "iasp91", folder, overwrite=True),
        lambda: ttdist.simulate(folder, events=5, **on),
        lambda: ttdist.clean(folder, older_than_hours=0),
    ):
        with pytest.raises(ttdist.StoreError, match="proj"):
            command()
        assert contents(folder) == before


def test_a_failed_first_ingest_leaves_its_folder_empty_and_usable(tmp_path, on):
    (folder := tmp_path / "proj").mkdir()
    with pytest.raises(ttdist.InputError):
        ttdist.ingest(write(tmp_path / "b.isf", isf()), folder, **on)
    assert list(folder.iterdir()) == []
    assert ttdist.ingest(write(tmp_path / "b.isf", isf(event())), folder, **on).store.version == 1


def test_a_users_file_under_a_name_that_results_need_stops_the_run(small_results, tmp_path):
    out = shutil.copytree(small_results._where.url, tmp_path / "r")
    (out / "model").mkdir()
    write(out / "model/zarr.json", "mine")
    before = contents(out)
    with pytest.raises(ttdist.StoreError, match=r"model/zarr\.json is not ttdist's"):
        ttdist.invert(curve(tmp_path), "iasp91", out, overwrite=True)
    assert contents(out) == before


def test_unfinished_folders_of_format_1_are_recognised(tmp_path, on):
    shutil.unpack_archive(FORMAT_1, tmp_path, filter="data")
    store, out = tmp_path / "store.zarr", tmp_path / "results.zarr"
    (out / "ttdist.json").unlink()
    (out / "_work").mkdir(exist_ok=True)
    beat = '{"title": "run all", "stage": "x", "host": "h", "pid": 1, "began": 0, "state": "interrupted", "time": 0}'
    write(out / "_work/status.json", beat)
    assert "model" not in ttdist.run("relocate", store, out, **on)
    assert not (out / "model").exists()
    shutil.rmtree(store / "manifests")
    (store / "work/1700000000-0123abcd").mkdir(parents=True)
    (store / "work/1700000000-0123abcd/started").touch()
    assert ttdist.ingest(write(tmp_path / "b.isf", isf(event())), store, **on).store.version == 1
    ttdist.clean(store, older_than_hours=0)
    assert (len(list(store.glob("by_event/*/"))), list(store.glob("work/*"))) == (1, [])


@pytest.mark.parametrize("name", ["store.zarr", "results.zarr", "report.html"])
def test_the_demo_replaces_nothing_that_it_did_not_make(name, small_results, simulate, tmp_path):
    if name == "report.html":
        write(tmp_path / name, "<html>my report</html>")
    else:
        shutil.copytree(simulate(10)[0] if name == "store.zarr" else small_results._where.url, tmp_path / name)
    before = contents(tmp_path)
    with pytest.raises(ttdist.StoreError, match=name):
        run_demo(str(tmp_path), 1, progress=False)
    assert contents(tmp_path) == before


def test_a_report_replaces_no_page_that_the_user_did_not_name(small_results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = write(tmp_path / "report.html", "mine")
    with pytest.raises(ttdist.StoreError, match="not made by this command"):
        ttdist.write_report(small_results._where.url)
    assert page.read_text() == "mine"


def test_the_cache_of_time_tables_drops_only_its_own_files(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "cache_dir", lambda: tmp_path)
    (tmp_path / "tables").mkdir()
    mine = [write(tmp_path / f"tables/{at}.npz", "mine") for at in range(20)]
    tables._from_disk(load_model("iasp91"))
    assert all(path.exists() for path in mine)


def test_a_file_system_without_hard_links_commits_and_still_refuses_a_rival(
    small_isf, small_store, small_results, tmp_path, on, monkeypatch
):
    def refuse(*_, **__):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    store = ttdist.ingest(small_isf / "*.isf", tmp_path / "s", small_isf / "stations.csv", **on).store
    assert_same_tables(ttdist.run("relocate", tmp_path / "s", tmp_path / "r", **on), small_results)
    with pytest.raises(ttdist.StoreError, match="retry"):
        transaction.commit(store._where, store._manifest)
    assert not list(tmp_path.rglob(".draft-*"))
