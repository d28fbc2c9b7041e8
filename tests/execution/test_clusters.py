"""Slurm for real, on loopback; PBS, Kubernetes and Gateway as far as their scripts, manifests and calls."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import types
from pathlib import Path

import dask
import pytest
import yaml
from conftest import unavailable
from distributed import LocalCluster
from helpers import assert_same_tables, cli, write

import ttdist
from ttdist.execution import clusters, queue_jobs
from ttdist.execution.profiles import dry_run, load_profile
from ttdist.execution.progress import Monitor

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def local(simulate, run):
    store, _ = simulate(750, readings=120)
    return store, run("time-terms", store)


def test_slurm_gives_the_local_result_though_jobs_are_cancelled_and_replaces_those_that_retire(local, tmp_path):
    search = f"{os.environ['PATH']}:/usr/sbin"
    if not all(shutil.which(name, path=search) for name in ("slurmctld", "munged", "ip", "unshare")):
        unavailable("Slurm is not installed (Debian: slurm-wlm, munge, iproute2)")
    if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        unavailable("starting a Slurm in a network namespace needs root")
    head = f'kind = "slurm"\nworkers = 2\nhost = "127.0.0.1"\n[options]\nshared_temp_directory = "{tmp_path}/keys"\n'
    for queue in ("debug", "closed", "unknown"):
        write(tmp_path / f"{queue}.toml", f'{head}queue = "{queue}"')
    write(tmp_path / "brief.toml", f'{head}cores = 2\nwalltime = "00:00:08"')
    # A socket's path must be short.
    with tempfile.TemporaryDirectory() as scratch:
        arguments = [
            "unshare",
            "--net",
            HERE / "slurm.sh",
            scratch,
            sys.executable,
            HERE.parent / "on_slurm.py",
            local[0],
            tmp_path,
        ]
        done = subprocess.run(arguments, capture_output=True, text=True, timeout=400, env=os.environ | {"PATH": search})
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)
    assert seen["status"] == 0, seen["said"]
    assert "tls://127.0.0.1" in seen["script"]
    assert_same_tables(ttdist.open_results(tmp_path / "r.zarr"), local[1])
    assert (seen["state"], len(seen["queued"]), seen["left"], seen["left after ctrl-c"]) == (
        "waiting for workers",
        2,
        [],
        [],
    )
    assert "the queue refused the job" in seen["refusal"]
    assert "Traceback" not in seen["refusal"]
    assert (seen["most jobs"], seen["left after retirements"]) == (1, [])


@pytest.fixture
def pbs(tmp_path, monkeypatch):
    """Connect to a stand-in for PBS, whose jobs are processes that first run `prologue`."""
    commands = {
        "qsub": 'cp "$1" $$.sh; (touch $$.live; bash $$.sh; rm $$.live) > ttdist.e$$ 2>&1 & echo $$.server',
        "qstat": "ls | grep '[.]live$' || true",
        "qdel": "true",
    }
    for name, text in commands.items():
        write(tmp_path / name, f"#!/bin/bash\n{text}\n").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)

    def connect(prologue="", workers=1):
        profile = f"""kind = "pbs"\nhost = "127.0.0.1"\ntls = false\nworkers = {workers}\nmin_workers = 1\n[options]
            nanny = false\nworker_extra_args = ["--host", "127.0.0.1"]\njob_script_prologue = ["{prologue}"]"""
        where = clusters.Where.of(None, write(tmp_path / "p.toml", profile))
        return clusters.connect(where, Monitor("pbs", quiet=True))

    return connect


def test_jobs_that_fail_at_once_end_in_an_error_that_quotes_their_log(pbs, tmp_path):
    with (
        pytest.raises(ttdist.TtdistError, match=r"3 jobs in a row failed to start: .* ends: no such module"),
        pbs("echo no such module; exit 1"),
    ):
        pass
    assert len(list(tmp_path.glob("*.sh"))) == 3


def test_work_that_outlasts_every_job_ends_in_an_error(pbs, monkeypatch):
    monkeypatch.setattr(queue_jobs, "_FRUITLESS_JOBS", 1)
    with pytest.raises(ttdist.TtdistError, match=r"before the work advanced: .*walltime"), pbs() as engine:
        engine.map("fatal", os._exit, [(1,)])


def test_jobs_are_added_for_a_backlog_and_given_back_after_it(pbs, monkeypatch):
    monkeypatch.setattr(queue_jobs, "_BACKLOG", "1s")
    monkeypatch.setattr(queue_jobs, "_LULL_S", 1)
    with pbs(workers=2) as engine:
        backlog = engine.client.map(time.sleep, [0.2] * 500, pure=False)
        engine.client.wait_for_workers(2, timeout=60)
        engine.client.cancel(backlog)
        deadline = time.monotonic() + 60
        while len(engine.client.nthreads()) > 1 and time.monotonic() < deadline:
            time.sleep(0.1)
        assert len(engine.client.nthreads()) == 1


def test_our_workers_run_dasks_profiler_only_for_a_performance_report(pbs, monkeypatch):
    def profiling(engine):
        return list(engine.client.run(lambda dask_worker: "profile" in dask_worker.periodic_callbacks).values())

    monkeypatch.delenv("DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED", raising=False)
    with dask.config.set({"distributed.worker.profile.enabled": True}), pbs() as engine:
        assert profiling(engine) == [False]
    for wanted in (False, True):
        with (
            dask.config.set({"distributed.worker.profile.enabled": not wanted}),
            clusters.connect(clusters.Where.of(1, profiler=wanted), Monitor("local", quiet=True)) as engine,
        ):
            assert profiling(engine) == [wanted]


def test_no_command_of_ours_precedes_the_directives_in_a_sites_prologue():
    prologue = ["#SBATCH --qos=long", "module load python"]
    with dask.config.set({"jobqueue.slurm.job-script-prologue": prologue}):
        lines = list(filter(None, dry_run(load_profile("slurm", None)).splitlines()))
    assert all(line.startswith("#") for line in lines[:-3]) and lines[-3:-1] == prologue
    assert lines[-1].startswith("env DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False ")


@pytest.mark.parametrize(
    ("name", "directive"), [("slurm", "#SBATCH -t 02:00:00"), ("pbs", "#PBS -l walltime=02:00:00")]
)
def test_a_dry_run_prints_a_job_script_with_tls_and_retirement(name, directive):
    script = dry_run(load_profile(name, None))
    assert all(part in script for part in (directive, "tls://", "--lifetime 6900s", "--dashboard-address 127.0.0.1:0"))
    assert subprocess.run(["bash", "-n"], input=script, text=True).returncode == 0


@pytest.mark.parametrize("text", ["a b", "a\\n#SBATCH --x", "$(id)", "a;b"])
def test_a_profiles_text_cannot_become_a_command(tmp_path, text):
    with pytest.raises(ttdist.UsageError, match=r"options\.queue"):
        dry_run(load_profile(write(tmp_path / "p.toml", f'kind = "slurm"\n[options]\nqueue = "{text}"'), None))


def test_the_kubernetes_manifest(tmp_path):
    profile = write(tmp_path / "p.toml", 'kind = "kubernetes"\nimage = "mine:1"')
    done = cli(
        "run", "all", "--store", "s", "--out", "r", "--cluster", profile, "--workers", 7, "--dry-run", cwd=tmp_path
    )
    spec = yaml.safe_load(done.stdout)["spec"]
    assert (spec["worker"]["replicas"], spec["scheduler"]["service"]["type"]) == (7, "ClusterIP")
    assert {spec[part]["spec"]["containers"][0]["image"] for part in ("worker", "scheduler")} == {"mine:1"}
    variables = spec["worker"]["spec"]["containers"][0]["env"]
    assert variables == [{"name": "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED", "value": "False"}]


@pytest.mark.parametrize(("kind", "module"), [("kubernetes", "dask_kubernetes.operator"), ("gateway", "dask_gateway")])
def test_operator_and_gateway_profiles_drive_a_stand_in(
    kind, module, small_store, small_results, tmp_path, monkeypatch
):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ttdist.UsageError, match=f"pip install dask-{kind}"):
        ttdist.run("relocate", small_store, tmp_path / "r", cluster=kind)
    asked = []

    class StandIn(LocalCluster):
        def __init__(self, **_):
            addresses = {
                "host": "127.0.0.1",
                "dashboard_address": "127.0.0.1:0",
                "worker_dashboard_address": "127.0.0.1:0",
            }
            super().__init__(n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", **addresses)

        def adapt(self, **limits):
            asked.append(limits)

    fake = types.SimpleNamespace(KubeCluster=StandIn, Gateway=lambda _: types.SimpleNamespace(new_cluster=StandIn))
    monkeypatch.setitem(sys.modules, module, fake)
    assert_same_tables(ttdist.run("relocate", small_store, tmp_path / "r", cluster=kind, workers=3), small_results)
    assert asked == [{"minimum": 1, "maximum": 3}]


def test_another_version_on_the_workers_is_found_before_work_starts(small_store, run, on, monkeypatch):
    monkeypatch.setattr(clusters, "__version__", "0.0.1")
    with pytest.raises(ttdist.TtdistError, match=r"version mismatch: the worker .* this command ttdist 0\.0\.1"):
        run("relocate", small_store, **on)


def test_a_worker_whose_release_has_other_modules_is_reported_by_its_version(monkeypatch):
    monkeypatch.setattr(ttdist, "__version__", "0.1.0")
    monkeypatch.setitem(sys.modules, "ttdist.core.cache", None)
    side = {"packages": {}}
    client = types.SimpleNamespace(
        get_versions=lambda: {"client": side, "scheduler": side, "workers": {}},
        run=lambda function, urls: {"old": function(urls)},
    )
    with pytest.raises(ttdist.TtdistError, match=r"the worker old has ttdist 0\.1\.0, this command"):
        clusters._check_workers(client, [])


def test_a_mismatch_of_packages_names_build_arguments_that_the_dockerfile_takes():
    ours = {
        "python": "3.12.4.final.0",
        "dask": "2025.3.0",
        "distributed": "2025.3.0",
        "numpy": "2.3.1",
        "pandas": "3.0",
    }
    clusters._check_packages("a worker", ours, ours | {"python": "3.12.9.final.0", "numpy": "2.4.0"})
    with pytest.raises(ttdist.TtdistError, match=r"has dask 2026\.1, this command 2025\.3") as caught:
        clusters._check_packages("a worker", ours, ours | {"dask": "2026.1.0"})
    arguments = dict(re.findall(r'--build-arg (\w+)=("[^"]*"|\S+)', str(caught.value)))
    assert arguments == {"PYTHON": "3.12", "PINS": '"dask==2025.3.0 distributed==2025.3.0 numpy==2.3.1 pandas==3.0"'}
    dockerfile = (HERE.parents[1] / "cluster/Dockerfile").read_text()
    assert all(f"ARG {name}=" in dockerfile and f"${{{name}}}" in dockerfile for name in arguments)


def test_a_store_that_workers_cannot_see_is_found_before_work_starts(small_isf, on):
    # The command's own memory is a file system that no other process shares.
    done = cli("ingest", small_isf / "*.isf", "--store", "memory://store", "--scheduler", on["scheduler"])
    assert done.returncode == 1
    assert "cannot see memory://store" in done.stderr
