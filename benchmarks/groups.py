"""The cost of `relative` beside `relocate`, and against the length of a sequence.

python benchmarks/groups.py [EVENTS]    58,000 events have 10 million readings
"""

import sys
import tempfile
import time
from pathlib import Path

import ttdist
from ttdist.execution.clusters import Where, connect
from ttdist.execution.progress import Monitor


def peak_gb() -> float:
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return int(line.split()[1]) / 2**20


def main(events: int) -> None:
    sequence = {"zones": 1, "readings": 40, "deep_share": 0}
    cases = {
        "warm-up": (300, sequence),
        "global": (events, {}),
        "2,000": (2000, sequence),
        "20,000": (20_000, sequence),
    }
    with tempfile.TemporaryDirectory() as scratch, connect(Where.of(None), Monitor("groups", quiet=True)) as engine:
        for label, (count, settings) in cases.items():
            ttdist.simulate(store := Path(scratch, label), events=count, settings=settings, client=engine.client)
            seconds = []
            for pipeline in ("relocate", "relative"):
                began = time.perf_counter()
                scores = ttdist.run(pipeline, store, Path(scratch, label + pipeline), client=engine.client).scores
                seconds.append(time.perf_counter() - began)
            print(
                f"{label}: {scores['relocate.readings']:,.0f} readings, "
                f"{scores['relative.grouped_events']:,.0f} events in "
                f"{scores['relative.groups']:,.0f} groups; relative {seconds[1]:.1f} s, {seconds[1] / seconds[0]:.1f} "
                f"times relocate; a worker's peak so far {max(engine.client.run(peak_gb).values()):.2f} GB",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 58_000)
