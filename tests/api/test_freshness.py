"""Results are up to date only while all that went into them is unchanged."""

import functools
import http.server
import shutil
import threading
from pathlib import Path

import pytest
from helpers import FAULTS, write
from pydantic import create_model

import ttdist
from ttdist.core.settings import InputPath, Section, input_paths, setting
from ttdist.formats.read.sources import find_sources, streams
from ttdist.stages import pipeline, steps

SIDES = FAULTS / "sides"


@pytest.fixture(scope="module")
def store(on, new_path):
    path = new_path()
    ttdist.ingest(SIDES / "picks.csv", path, SIDES / "stations.csv", **on)
    return path


def test_a_changed_folder_of_references_is_not_up_to_date(store, tmp_path, on):
    folder = tmp_path / "references"
    folder.mkdir()
    run = functools.partial(ttdist.run, "relative", store, tmp_path / "out", {"relative.reference": folder}, **on)
    shutil.copyfile(SIDES / "ref.csv", folder / "ref.csv")
    assert run().frame("events")["longitude"][0] == pytest.approx(40.0458, abs=0.005)
    shutil.copyfile(SIDES / "ref_moved.csv", folder / "ref.csv")
    with pytest.raises(ttdist.StoreError, match="other input"):
        run()
    assert run(overwrite=True).frame("events")["longitude"][0] == pytest.approx(40.2458, abs=0.005)


class Summing(Section):
    numbers: InputPath = setting("", "Files with a number each")


@pytest.fixture
def run_sum(store, tmp_path, on, monkeypatch):
    """Runs a new method, which scores the sum of the numbers in its files, and returns that sum."""

    def prepare(context):
        sources = find_sources([context.plan.summing.numbers])
        total = sum(int(b"".join(stream.blocks)) for source in sources for stream in streams(source))
        return lambda job: job.outputs.score("sum", {"total": total})

    extended = create_model("Pipeline", __base__=pipeline.Pipeline, summing=(Summing, Summing()))
    monkeypatch.setattr("ttdist.stages.pipeline.Pipeline", extended)
    monkeypatch.setattr("ttdist.api.freshness.Pipeline", extended)
    monkeypatch.setitem(steps.registry(), "sum", steps.registry()["relocate"]._replace(prepare=prepare))

    def run(numbers, more=None, **options):
        settings = {"steps": ["sum"], "summing.numbers": numbers, **(more or {})}
        return ttdist.run("relocate", store, tmp_path / "out", settings, **on, **options).scores["sum.total"]

    return run


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "numbers").mkdir()
    write(tmp_path / "numbers/a.txt", "1")
    return tmp_path / "numbers"


@pytest.fixture
def served(folder):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("form", ["{folder}/a.txt", "{folder}", "{folder}/*.txt", "file://{folder}", "{served}/a.txt"])
def test_a_new_methods_changed_file_is_not_up_to_date(run_sum, folder, served, form, capsys):
    numbers = form.format(folder=folder, served=served)
    assert run_sum(numbers) == run_sum(numbers, progress=True) == 1
    assert "is up to date" in capsys.readouterr().err
    write(folder / "a.txt", "2")
    with pytest.raises(ttdist.StoreError, match="other input"):
        run_sum(numbers)
    assert run_sum(numbers, overwrite=True) == 2


def test_a_file_that_joins_a_glob_is_a_change_and_one_beside_it_is_not(run_sum, folder):
    run_sum(folder / "*.txt")
    write(folder / "b.dat", "2")
    assert run_sum(folder / "*.txt") == 1
    write(folder / "b.txt", "2")
    with pytest.raises(ttdist.StoreError, match="other input"):
        run_sum(folder / "*.txt")


def test_a_keyword_or_the_missing_file_of_a_step_that_does_not_run_is_no_fault(run_sum, folder):
    unused = {"amplitudes.thresholds": "lilwall", "relative.reference": folder / "absent.csv"}
    assert run_sum(folder, unused) == run_sum(folder, unused) == 1


def test_the_command_that_made_results_of_an_earlier_release_brings_them_up_to_date(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "fixtures/format-2.tar.xz", tmp_path, filter="data")
    old = ttdist.open_results(tmp_path / "results.zarr").attrs
    assert old["ttdist_version"] == "0.1.0"
    again = ttdist.run(old["pipeline"], tmp_path / "store.zarr", tmp_path / "results.zarr", old["settings"])
    assert again.attrs["ttdist_version"] == ttdist.__version__


def test_paths_are_found_by_their_type_wherever_they_stand():
    class Inner(Section):
        default: InputPath = setting("a", "")
        optional: InputPath | None = setting(None, "")
        absent: InputPath | None = setting(None, "")
        several: tuple[InputPath, ...] = setting((), "")
        empty: InputPath = setting("", "")
        text: str = setting("no path", "")

    class Outer(Section):
        inner: Inner

    assert input_paths(Outer(inner={"optional": "b", "several": ["c", "d"]})) == ["a", "b", "c", "d"]


def test_the_built_in_settings_that_name_files_have_the_type():
    names = [
        "amplitudes.thresholds",
        "locate.depths",
        "relative.differential_times",
        "relative.reference",
        "time_terms.subduction_polygons",
    ]
    assert sorted(input_paths(pipeline.load_pipeline("all", {name: Path(name) for name in names}))) == names
