"""What the benchmarks share."""

import json
import subprocess
import time
from unittest import mock

import numpy as np
from helpers import command, environment, waves_start
from scipy.spatial import Delaunay

import fe_swarm as fs
from fe_swarm.dg import tiers
from fe_swarm.domain.meshdata import MeshData


def fastest(*tasks, rounds=7):
    """The best time of each task. They take turns, so a slow spell of the machine hits all."""
    best = np.full(len(tasks), np.inf)
    for _ in range(rounds):
        for i, task in enumerate(tasks):
            start = time.perf_counter()
            task()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def stepper(level, count=1):
    """A task that takes `count` steps of the level's own length."""

    def task():
        for _ in range(count):
            level._inner.advance(level._inner.longest_step())
            level.steps += 1

    return task


def unstructured(cells):
    """The Delaunay triangles of a shaken lattice in [0, 10]², numbered at random."""
    random, n = np.random.default_rng(0), round((cells / 2) ** 0.5)
    points = np.indices((n + 1, n + 1)).reshape(2, -1).T.astype(float)
    points += random.uniform(-0.25, 0.25, points.shape) * (points % n > 0)
    points = random.permutation(points) * 10 / n
    return MeshData(points, Delaunay(points).simplices.astype(np.int64), "triangle")


def flow(domain, model=None, **options):
    """All its cells take one step, so that a step is the same work on any mesh."""
    with mock.patch.object(tiers, "_WORTH", np.inf):
        return fs.Macro(domain, model or fs.Vicsek(0.2), waves_start(), **options)


def child(module, *arguments, ranks=1):
    """Run one of these files as a script, and return the JSON that it prints."""
    line = command(module, *arguments, ranks=ranks)
    done = subprocess.run(line, env=environment(), capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def row(work, against, ratio, target=None):
    """A line of the main table. The target is a string such as "≥ 8"."""
    met = ""
    if target:
        met = "yes" if (ratio >= float(target[1:])) == (target[0] == "≥") else "NO"
    print(f"| {work} | {against} | {ratio:.3g} | {target or ''} | {met} |", flush=True)
