"""The cost of a snapshot late in a long series, against one early in it."""

import tempfile
import time

import numpy as np
from timing import row

import fe_swarm as fs


def run(details):
    flow = fs.Macro(fs.rectangle(1, 1, h=0.25, periodic="xy"), fs.Vicsek(0.2), fs.Initial(1, 0))
    with tempfile.TemporaryDirectory() as folder:
        clock = fs.Probes(0.001, now=lambda _: time.perf_counter())
        flow.run(2.05, [fs.Save(folder, every=0.001), clock], progress=False)
    costs = np.diff(clock.table["now"])
    early, late = (np.median(costs[n - 50 : n + 50]) for n in (100, 2000))
    row("Saving the 2000th snapshot", "the 100th, time", late / early, "≤ 1.2")
    details.append(f"A snapshot of 32 cells takes {1000 * late:.1f} ms, with its checkpoint.")
