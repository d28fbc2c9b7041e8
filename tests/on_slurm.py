"""What test_clusters.py runs inside the namespace that has a Slurm. Prints what it saw as JSON."""

import json
import os
import signal
import subprocess
import sys
import time

from helpers import command, heed_ctrl_c

import ttdist
from ttdist.execution.clusters import Where, connect
from ttdist.execution.progress import Monitor

store, folder = sys.argv[1:]


def jobs():
    return subprocess.run(["squeue", "-h", "-t", "PD,R", "-o", "%i"], capture_output=True, text=True).stdout.split()


def start(profile, out):
    arguments = command(
        "run", "time-terms", "--store", store, "--out", f"{folder}/{out}", "--cluster", f"{folder}/{profile}"
    )
    return subprocess.Popen(
        arguments, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True, cwd=folder, preexec_fn=heed_ctrl_c
    )


seen = {}
with start("debug.toml", "r.zarr") as process:
    assert any("time-terms, iteration 1" in line for line in process.stderr)
    cancelled = jobs()
    seen["script"] = subprocess.run(
        ["scontrol", "write", "batch_script", cancelled[0], "-"], capture_output=True, text=True
    ).stdout
    subprocess.run(["scancel", *cancelled], check=True)
    seen["said"] = process.communicate()[1]
seen |= {"status": process.returncode, "left": jobs()}

with start("closed.toml", "waiting.zarr") as process:
    assert any("waiting for workers" in line for line in process.stderr)
    time.sleep(3)
    seen |= {"state": ttdist.status(f"{folder}/waiting.zarr")["state"], "queued": jobs()}
    process.send_signal(signal.SIGINT)
    process.communicate()
seen["left after ctrl-c"] = jobs()
with start("unknown.toml", "refused.zarr") as process:
    seen["refusal"] = process.communicate()[1]

os.chdir(folder)
with connect(Where.of(2, f"{folder}/brief.toml"), Monitor("brief", quiet=True)) as engine:
    served = set()
    while len(served) < 3:
        served.add(engine.client.submit(os.getenv, "SLURM_JOB_ID", pure=False).result(timeout=100))
        seen["most jobs"] = max(seen.get("most jobs", 0), len(jobs()))
        time.sleep(0.2)
seen["left after retirements"] = jobs()
print(json.dumps(seen))
