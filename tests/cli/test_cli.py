"""The command line, on real processes."""

import io
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import assert_same_tables, cli, cli_in_process, write

import ttdist


def test_the_main_job_on_real_bulletins(shared, tmp_path):
    folder = shared / "bulletins"
    done = cli(
        "ingest",
        *sorted(folder.glob("isc_2010_*.isf")),
        "--store",
        "s.zarr",
        "--stations",
        folder / "isc_stations.txt",
        cwd=tmp_path,
    )
    assert done.returncode == 0
    assert "line 30413" in done.stderr
    assert re.search(r"readings with a time +13823", cli_in_process("info", "s.zarr", cwd=tmp_path).stdout)
    done = cli("run", "all", "--store", "s.zarr", "--out", "r.zarr", "--performance-report", "dask.html", cwd=tmp_path)
    assert done.returncode == 0
    assert "Warning" not in done.stderr
    assert re.search(r"dashboard: http://127\.0\.0\.1:\d+/ttdist", done.stderr)
    assert "time-terms" in (tmp_path / "dask.html").read_text()
    assert len(pd.read_csv(io.StringIO(cli_in_process("export", "r.zarr", "events", cwd=tmp_path).stdout))) == 95
    assert cli_in_process("report", "r.zarr", cwd=tmp_path).returncode == 0
    assert (tmp_path / "report.html").read_text().count("<figure>") >= 8


def test_the_demo_says_that_it_is_simulated_and_recovers_the_truth(demo):
    folder, printed = demo
    assert "simulated" in printed.splitlines()[0]
    ours, reported = map(
        float, re.search(r"epicentre error, median +([\d.]+) km \(reported: ([\d.]+)", printed).groups()
    )
    assert ours < reported / 2
    assert (folder / "report.html").stat().st_size < 20e6


def test_times():
    lines = cli("times", "P,PKPdf", 50, "--depth", 0, "--model", "sp6").stdout.splitlines()
    assert float(lines[1].split(",")[3]) == pytest.approx(535.95, abs=0.01)
    assert lines[2] == "PKPdf,50,0,,,"


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("run nothing --store STORE --out r", 2, "neither a TOML file nor one of"),
        ("run relocate --store STORE --out r --set locate.hld=depth", 2, "did you mean locate.hold"),
        ("run relocate --store STORE --out r --set locate.depth_km=-1", 2, "locate.depth_km"),
        ("run relocate --store STORE --out r --workers 0", 2, "at least 1"),
        ("run relocate --store nowhere --out r", 1, "not a ttdist store"),
        ("run amplitudes --store STORE --out r --set amplitudes.thresholds=none.csv", 1, "none.csv: no such file"),
        ("ingest missing.isf --store r", 1, "missing.isf: no such file"),
        ("export STORE curves", 2, "has no table 'curves'"),
        ("times Q 10", 2, "unknown phase"),
        ("info s3://key:SECRET@bucket/x", 2, "not in the URL"),
    ],
)
def test_a_mistake_gets_one_line_and_its_status(small_store, tmp_path, arguments, status, message):
    done = cli_in_process(*arguments.replace("STORE", str(small_store)).split(), cwd=tmp_path)
    assert (done.returncode, len(done.stderr.splitlines())) == (status, 1)
    assert message in done.stderr
    assert "SECRET" not in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("option", "status"), [("--workers=0", 2), ("--set=amplitudes.thresholds=none.csv", 1)])
def test_nothing_follows_that_line_when_the_process_ends(small_store, tmp_path, option, status):
    done = cli("run", "amplitudes", "--store", small_store, "--out", "r", option, cwd=tmp_path)
    assert (done.returncode, len(done.stderr.splitlines())) == (status, 1)


def test_help_imports_nothing_heavy():
    code = "import sys, ttdist.cli.main; print({'numpy', 'pandas', 'dask', 'numba', 'pydantic'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_a_script_needs_no_main_guard(small_store, tmp_path):
    script = write(
        tmp_path / "script.py",
        f"import ttdist\nprint(len(ttdist.run('relocate', {str(small_store)!r}, 'r.zarr', workers=1).frame('events')))",
    )
    assert subprocess.run([sys.executable, script], capture_output=True, text=True, cwd=tmp_path).stdout == "40\n"


def test_workers_import_nothing_from_the_working_directory(small_store, small_results, tmp_path):
    write(tmp_path / "pandas.py", "open('imported', 'w')")
    script = Path(sys.executable).with_name("ttdist")
    arguments = [script, "run", "relocate", "--store", small_store, "--out", "r.zarr", "--dashboard"]
    said = subprocess.run(arguments, cwd=tmp_path, check=True, capture_output=True, text=True).stderr
    assert said.count("dashboard: http") == 1
    assert not (tmp_path / "imported").exists()
    assert_same_tables(ttdist.open_results(tmp_path / "r.zarr"), small_results)


def test_a_users_pipeline_file(small_store, run, tmp_path):
    results = run(write(tmp_path / "mine.toml", '[earth]\nmodel = "sp6"\n[locate]\nhold = "depth"\n'), small_store)
    assert results.attrs["settings"]["earth"]["model"] == "sp6"
    assert any("Morelli" in reference for reference in results.attrs["references"])


def test_the_simulator_is_seeded_and_its_store_equals_its_files(small_store, simulate):
    direct, other = (ttdist.open_store(simulate(40, seed, readings=80)[0]).frame("arrivals") for seed in (3, 4))
    through_files = ttdist.open_store(small_store).frame("arrivals")
    # The files number their readings.
    through_files["pick_id"] = direct["pick_id"]
    assert direct.to_csv() == through_files.to_csv() != other.to_csv()


def test_every_public_name_exists():
    assert all(getattr(ttdist, name) is not None for name in ttdist.__all__)
