"""How long `ttdist view` takes to open, and to show an event: python benchmarks/viewer.py RESULTS [SCREENSHOT]

It needs Chromium and its driver, and uses the page as the tests do.
"""

import sys
import time
from pathlib import Path

import numpy as np
import psutil
from speed import import_s

import ttdist

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from browsing import Tab, chromium, viewing

events = ttdist.open_results(sys.argv[1]).frame("events")
chosen = [*events["event_id"].sample(12, random_state=0), events["event_id"][events["used_count"].idxmax()]]
print(f"{len(events):,} events; the imports take {import_s():.1f} s")
with chromium() as browser:
    began = time.perf_counter()
    with viewing(sys.argv[1]) as (address, process):
        tab = Tab(browser, address)
        print(f"from the command to the drawn map: {time.perf_counter() - began:.1f} s")
        server, times_s, read_mb = psutil.Process(process.pid), [], []
        for event_id in chosen:
            before = server.io_counters().read_chars
            tab.search(event_id)
            began = time.perf_counter()
            tab.sheet(f"Event {event_id}")
            times_s.append(time.perf_counter() - began)
            read_mb.append((server.io_counters().read_chars - before) / 1e6)
        print(f"an event with its figure: median {np.median(times_s[:-1]):.2f} s, most {max(times_s[:-1]):.2f} s")
        print(f"the event with the most readings ({events['used_count'].max():,} used): {times_s[-1]:.2f} s")
        print(f"read for each: {np.median(read_mb):.0f} MB; the viewer holds {server.memory_info().rss / 1e9:.2f} GB")
        tab.search(ttdist.open_results(sys.argv[1]).frame("stations")["station"][0])
        began = time.perf_counter()
        tab.sheet("Station ")
        print(f"a station: {time.perf_counter() - began:.1f} s")
        if sys.argv[2:]:
            browser.save_screenshot(sys.argv[2])
