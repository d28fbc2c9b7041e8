"""Cluster profiles: what each kind of cluster is asked for, and how it is started."""

import contextlib
import importlib
import json
import logging
import re
import shlex
import shutil
import socket
import sys
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import dask
import yaml
from dask.system import CPU_COUNT

from ttdist.core.errors import UsageError
from ttdist.core.settings import Section, read_toml, setting, shipped, validated
from ttdist.core.text import read_text
from ttdist.core.types import PathLike

LOOPBACK = "127.0.0.1"
# Dask's statistical profiler reads the frames of other threads, which can crash a worker (dask/distributed#8163).
PROFILER = "distributed.worker.profile.enabled"
_PROFILER_VARIABLE = "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"
_OWN_SITE = "ttdist.execution.own_site"
_SCHEDULER_PRELOAD = "distributed.scheduler.preload"
# Job scripts take these options unquoted.
_PLAIN_WORD = re.compile(r"[\w@%+=:,./$-]*( [KMGT]i?B)?")
_SECRET_KEY = re.compile("token|secret|password|key|credential", re.I)


class Profile(Section):
    """A cluster profile (`--cluster`)."""

    kind: Literal["local", "slurm", "pbs", "kubernetes", "gateway"] = setting("local", "Kind of cluster")
    workers: int | None = setting(None, "Most workers; by default one a core of this machine", ge=1, le=100_000)
    min_workers: int | None = setting(None, "Fewest workers; if under `workers`, their number adapts to the work", ge=1)
    tls: bool = setting(True, "Slurm and PBS: encrypt and authenticate with keys made for this run")
    retire_before_s: float = setting(300, "Slurm and PBS: retire a worker this long before its wall time", ge=0)
    host: str = setting("", "Slurm and PBS: the name under which the nodes reach this machine")
    dashboard: str = setting(f"{LOOPBACK}:8787", "Address of the dashboard; a free port is taken if this one is busy")
    image: str = setting("ttdist:latest", "Kubernetes: the image of the pods")
    manifest: str = setting("kubernetes.yaml", "Kubernetes: the DaskCluster manifest")
    address: str = setting("", "Gateway: its address")
    options: dict[str, Any] = setting({}, "Passed on to the cluster's class")

    @property
    def queued(self) -> bool:
        return self.kind in ("slurm", "pbs")

    @property
    def most(self) -> int:
        return self.workers or CPU_COUNT

    @property
    def fewest(self) -> int:
        return min(self.min_workers or self.most, self.most)


def load_profile(name: PathLike | None, workers: int | None) -> Profile:
    values = read_toml("cluster", name or "local") | ({"workers": workers} if workers else {})
    beside = Path(name or "").parent / str(values.get("manifest", ""))
    return validated(Profile, values | ({"manifest": str(beside)} if beside.is_file() else {}), f"cluster {name}")


def _optional(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.split(".")[0].replace("_", "-")
        raise UsageError(f"this cluster needs a package: pip install {package} (ttdist's extra `{extra}`)") from None


def _wall_time_s(text: str, kind: str) -> float:
    found = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text)
    if not found:
        raise UsageError(f"cluster {kind}: write options.walltime as hh:mm:ss or d-hh:mm:ss")
    return sum(int(part or 0) * size for part, size in zip(found.groups(), (86400, 3600, 60, 1), strict=True))


def _job_options(profile: Profile, profiler: bool) -> dict[str, Any]:
    for key, value in profile.options.items():
        if isinstance(value, str) and key != "shebang" and not _PLAIN_WORD.fullmatch(value):
            raise UsageError(
                f"cluster {profile.kind}: options.{key} has blanks or shell characters, which a job script would run"
            )
    if any(not isinstance(count := profile.options.get(key, 1), int) or count < 1 for key in ("cores", "processes")):
        raise UsageError(f"cluster {profile.kind}: options.cores and options.processes must be whole numbers from 1")
    options = {
        "cores": 1,
        "memory": "3GB",
        "walltime": "02:00:00",
        "job_name": "ttdist",
        "python": shlex.quote(sys.executable),
    }
    options |= {"processes": profile.options.get("cores", 1)} | profile.options
    wall_s = _wall_time_s(str(options["walltime"]), profile.kind)
    margin_s = min(profile.retire_before_s, wall_s / 2)
    retire = ["--lifetime", f"{wall_s - margin_s:.0f}s", "--lifetime-stagger", f"{margin_s / 2:.0f}s"]
    given = profile.options.get("worker_extra_args", [])
    # `env` works under any shell, and leaves the prologue to the user, whose directives must precede every command.
    options["python"] = f"env {_PROFILER_VARIABLE}={profiler} {options['python']}"
    return options | {"worker_extra_args": [*retire, "--dashboard-address", f"{LOOPBACK}:0", *given]}


def _queue_class(profile: Profile) -> Any:
    return getattr(_optional("dask_jobqueue", "jobqueue"), f"{profile.kind.upper()}Cluster")


def _manifest(profile: Profile, name: str, profiler: bool) -> dict[str, Any]:
    path = Path(profile.manifest) if Path(profile.manifest).is_file() else shipped("cluster") / profile.manifest
    try:
        manifest = yaml.safe_load(read_text(path))
        spec = manifest["spec"]
        manifest["metadata"]["name"] = spec["scheduler"]["service"]["selector"]["dask.org/cluster-name"] = name
        spec["worker"]["replicas"] = profile.fewest
        for part in ("worker", "scheduler"):
            spec[part]["spec"]["containers"][0]["image"] = profile.image
        variables = spec["worker"]["spec"]["containers"][0].setdefault("env", [])
        if all(variable["name"] != _PROFILER_VARIABLE for variable in variables):
            variables.append({"name": _PROFILER_VARIABLE, "value": str(profiler)})
    except (yaml.YAMLError, KeyError, TypeError, IndexError) as error:
        raise UsageError(f"{path} is not a DaskCluster manifest like the one that ships with ttdist") from error
    return manifest


@contextlib.contextmanager
def _options_checked(profile: Profile) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        if isinstance(error, UsageError):
            raise
        raise UsageError(f"cluster {profile.kind}: {' '.join(str(error).split())[:300]}") from None


def dry_run(profile: Profile) -> str:
    """What would be submitted, without starting anything."""
    if profile.queued:
        options = {
            key: value
            for key, value in _job_options(profile, profiler=False).items()
            if key not in ("scheduler_options", "shared_temp_directory")
        }
        keys = [f"--tls-{part} KEYS/{part}.pem" for part in ("ca-file", "key", "cert")] * profile.tls
        options["worker_extra_args"] += keys
        with _options_checked(profile):
            return (
                _queue_class(profile)
                .job_cls(f"{'tls' if profile.tls else 'tcp'}://SCHEDULER", "ttdist", **options)
                .job_script()
            )
    if profile.kind == "kubernetes":
        return yaml.safe_dump(_manifest(profile, "ttdist", profiler=False), sort_keys=False)
    options = {key: "..." if _SECRET_KEY.search(key) else value for key, value in profile.options.items()}
    return json.dumps(
        {
            "kind": profile.kind,
            "address": profile.address or LOOPBACK * (profile.kind == "local"),
            "workers": profile.most,
            "options": options,
        },
        indent=2,
        default=str,
    )


@contextlib.contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep new worker processes from running the user's script again, so that it needs no `__main__` guard."""
    main = vars(sys.modules["__main__"])
    saved: dict[str, Any] = {name: main.pop(name) for name in ("__file__", "__spec__") if name in main}
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(saved)


def _make(profile: Profile, profiler: bool) -> Any:
    if profile.kind == "local":
        if profile.most > 16 * CPU_COUNT:
            raise UsageError(f"--workers {profile.most} is too many for this machine's {CPU_COUNT} cores")
        from distributed import LocalCluster

        ours = {
            "threads_per_worker": 1,
            "host": LOOPBACK,
            "worker_dashboard_address": f"{LOOPBACK}:0",
            "silence_logs": logging.CRITICAL,
            "preload": ["ttdist.execution.local_worker", _OWN_SITE],
        }
        return LocalCluster(n_workers=profile.most, dashboard_address=profile.dashboard, **(ours | profile.options))
    if profile.kind == "kubernetes":
        manifest = _manifest(profile, f"ttdist-{uuid.uuid4().hex[:8]}", profiler)
        return _optional("dask_kubernetes.operator", "kubernetes").KubeCluster(
            custom_cluster_spec=manifest, **profile.options
        )
    if profile.kind == "gateway":
        return _optional("dask_gateway", "gateway").Gateway(profile.address or None).new_cluster(**profile.options)
    kind, options = _queue_class(profile), _job_options(profile, profiler)
    if not shutil.which(kind.job_cls.submit_command):
        raise UsageError(f"{kind.job_cls.submit_command} is not on the PATH: run this on the cluster's login node")
    # Without a host, Dask would listen on every interface.
    host = {} if "interface" in options else {"host": profile.host or socket.gethostname()}
    options["scheduler_options"] = {
        "dashboard_address": profile.dashboard,
        **host,
        **options.get("scheduler_options", {}),
    }
    if profile.tls:
        _optional("cryptography", "jobqueue")
        keys = Path(options.setdefault("shared_temp_directory", str(Path.home() / ".ttdist")))
        keys.mkdir(mode=0o700, parents=True, exist_ok=True)
    return kind(security=profile.tls or None, silence_logs="critical", **(options | {"n_workers": 0}))


@contextlib.contextmanager
def started(profile: Profile, *, profiler: bool = False) -> Iterator[Any]:
    """The running cluster, which is shut down afterwards. On Slurm and PBS it has no jobs: see `JobKeeper`."""
    with _main_hidden(), contextlib.ExitStack() as stack:
        preloads = {_SCHEDULER_PRELOAD: [*dask.config.get(_SCHEDULER_PRELOAD, []), _OWN_SITE]}
        with warnings.catch_warnings(), _options_checked(profile), dask.config.set(preloads):
            warnings.filterwarnings("ignore", "Port .* is already in use")
            cluster = stack.enter_context(_make(profile, profiler))
        if profile.kind in ("kubernetes", "gateway"):
            cluster.scale(profile.fewest)
            if profile.fewest < profile.most:
                cluster.adapt(minimum=profile.fewest, maximum=profile.most)
        yield cluster
