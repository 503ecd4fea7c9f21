"""More cells and more ranks. Each measurement is a process of its own, which runs this file."""

import json
import math
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil
from mpi4py import MPI
from timing import child, fastest, flow, row, stepper, unstructured

import fe_swarm as fs
from fe_swarm.domain import storage

LATENCY, BANDWIDTH = 2e-6, 1e9
"""Assumed, for the model: seconds for a message, and bytes a second for each rank."""


def measure(path, rounds):
    def peak():  # unlike ru_maxrss, this does not start from the parent's
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])

    flow(fs.rectangle(1, 1, h=0.2)).run(0.1)
    MPI.COMM_WORLD.Barrier()
    imports = psutil.Process().memory_full_info().pss
    before, domain = peak(), fs.read_mesh(path)
    cells, ghosts = len(domain._inner.data.cells), domain.mesh.topology.index_map(2)
    found = {"cells": cells, "halo": MPI.COMM_WORLD.allreduce(ghosts.num_ghosts, MPI.MAX)}
    found["partners"] = MPI.COMM_WORLD.allreduce(len(set(ghosts.owners)), MPI.MAX)
    if rounds:
        level, steps = flow(domain), max(2, 2_000_000 // cells)
        found["seconds"] = fastest(stepper(level, steps), rounds=rounds)[0] / steps / cells
        level.snapshot().diagnostics()
        found["bytes"] = MPI.COMM_WORLD.allreduce(peak() - before, MPI.MAX) / cells
        MPI.COMM_WORLD.Barrier()
        # Shared pages count once in the sum of the proportional sizes.
        memory = psutil.Process().memory_full_info()
        above = peak() - memory.rss + memory.pss - imports
        found["node"] = MPI.COMM_WORLD.allreduce(above) / cells
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))


def run(details):
    with tempfile.TemporaryDirectory() as folder:
        small, large = (Path(folder) / f"{name}.npz" for name in ("small", "large"))
        for path, cells in ((small, 10**5), (large, 10**6)):
            with path.open("wb") as file:
                storage.write(file, unstructured(cells))
        jobs = ((small, 1), (small, 2), (large, 1))
        rounds = [
            [child(__file__, path, 10, ranks=ranks) for path, ranks in jobs] for _ in range(3)
        ]
        one, two, big = (
            min(runs, key=lambda r: r["seconds"]) for runs in zip(*rounds, strict=True)
        )
        cuts = {ranks: child(__file__, small, 0, ranks=ranks) for ranks in (2, 4, 8)}
        shares = {1: big} | {ranks: child(__file__, large, 1, ranks=ranks) for ranks in (2, 4, 8)}
    row(
        "SOH step, degree 1, two ranks",
        "one rank, speed-up",
        one["seconds"] / two["seconds"],
        "≥ 1.7",
    )
    for key, name in (("seconds", "Time"), ("bytes", "Peak memory")):
        row(f"{name} per cell at 10⁶ cells", "at 10⁵", big[key] / one[key], "≤ 1.4")
    row("Peak memory per cell at 10⁶ cells", "1 kB", big["bytes"] / 1000, "≤ 2")
    work = "Peak memory of a rank above its imports, 10⁶ cells, four ranks"
    row(work, "one rank", shares[4]["bytes"] / big["bytes"], "≤ 0.33")

    details += ["| Ranks | Peak bytes a cell, of a rank | Of the node |", "|---|---|---|"]
    details += [f"| {n} | {m['bytes']:.0f} | {m['node']:.0f} |" for n, m in shares.items()] + [""]

    details += [
        "| Ranks | Largest halo, cells | Over sqrt(cells per rank) | Partners |",
        "|---|---|---|---|",
    ]
    for ranks, cut in cuts.items():
        shape = cut["halo"] / math.sqrt(cut["cells"] / ranks)
        details.append(f"| {ranks} | {cut['halo']} | {shape:.1f} | {cut['partners']} |")
    details += ["", "| Cells per rank | Modelled efficiency on 1024 ranks |", "|---|---|"]
    for cells in (10**5, 10**4, 10**3):
        exchange = 6 * LATENCY + 72 * max(shape, 4) * np.sqrt(cells) / BANDWIDTH
        work = cells * one["seconds"]
        details.append(f"| {cells} | {work / (work + 3 * exchange + 2 * 10 * LATENCY):.0%} |")
    details.append("")


if __name__ == "__main__":
    measure(sys.argv[1], int(sys.argv[2]))
