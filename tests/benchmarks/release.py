"""Steps, and the building of a second level, beside those of the last release.

Each version works in processes of its own, and they take turns. As a script, this file is such a
process: `python release.py NAME` prints the time of one task for each line that it reads.
"""

import itertools
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

RELEASE = "56d24ad"
ROOT = Path(__file__).parents[2]
THREADS = {1: "one thread", 2: "two threads"}


def tasks():
    """By name, a function that makes the task. Both versions have all that these use."""
    from helpers import waves_start
    from own_rule import RULE
    from timing import flow, stepper, unstructured

    import fe_swarm as fs

    vicsek, sohr = fs.Vicsek(0.2), fs.Repulsion(0.2, mobility=0.1, k0=0.01)

    def macro(model, cells=100_000, **options):
        steps = max(1, 20_000 // cells)
        return lambda: stepper(flow(fs.Domain(unstructured(cells)), model, **options), steps)

    def kinetic(**options):
        def make():
            domain = fs.Domain(unstructured(10_000))
            return stepper(fs.Kinetic(domain, vicsek, waves_start(), epsilon=0.1, **options))

        return make

    def particles(model, count=10**6, neighbours=80, dim=2, periodic="xyz", **options):
        def make():
            sides = {"h": 0.05 * dim - 0.075, "periodic": periodic[:dim]}
            domain = fs.rectangle(1, 1, **sides) if dim == 2 else fs.box(1, 1, 1, **sides)
            radius = (neighbours / count / (math.pi * (dim + 1) / 3)) ** (1 / dim)
            scales = {"count": count, "radius": radius, "epsilon": 0.15 * radius}
            scales |= {name: share * radius for name, share in options.items()}
            start = fs.Initial(omega=[1, 2, 2][:dim])
            return stepper(fs.Particles(domain, model, start, **scales), max(1, 10**5 // count))

        return make

    def second(model):
        def make():
            domain, noises = fs.rectangle(10, 10, h=0.5), itertools.count(0.2, 0.01)
            return lambda: fs.Macro(domain, model(next(noises)), waves_start())

        return make

    return {
        **{f"SOH step, degree {degree}": macro(vicsek, degree=degree) for degree in range(4)},
        "SOH step, 1000 cells": macro(vicsek, 1000),
        "SOH step, `ufl` backend": macro(vicsek, 20_000, backend="ufl"),
        "SOHR step, degree 1": macro(sohr),
        "SOHR step, degree 2": macro(sohr, 30_000, degree=2),
        "SOHR step, 1000 cells": macro(sohr, 1000),
        "`Rule` step": macro(RULE),
        "Step with `epsilon` and `radius`": macro(vicsek, epsilon=0.05, radius=0.05),
        "Kinetic step": kinetic(),
        "Kinetic step with `radius`": kinetic(radius=0.1),
        "Particle step": particles(vicsek),
        "Particle step, walls": particles(vicsek, periodic=""),
        "Particle step, 1280 neighbours": particles(vicsek, neighbours=1280),
        "Particle step, 3D": particles(vicsek, dim=3),
        "Particle step, repulsion": particles(
            fs.Repulsion(0.2, mobility=1e-3), repulsion_radius=0.5
        ),
        "Particle step, `Rule`": particles(RULE),
        "Particle step, 1000 agents": particles(vicsek, 1000, 20),
        "Building a second `Macro`": second(fs.Vicsek),
        "Building one with repulsion": second(lambda d: fs.Repulsion(d, mobility=d, k0=d)),
    }


def serve(name):
    task = tasks()[name]()
    for _ in sys.stdin:
        start = time.perf_counter()
        task()
        print(time.perf_counter() - start, flush=True)


def best_times(name, threads, packages, rounds=15):
    """Of two processes for each package, since two of the same code can differ by over a tenth."""
    from helpers import environment

    workers = []
    for package in 2 * packages:
        path = os.pathsep.join(map(str, (package, ROOT / "tests")))
        variables = environment(NUMBA_NUM_THREADS=str(threads)) | {"PYTHONPATH": path}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        workers.append(subprocess.Popen([sys.executable, __file__, name], env=variables, **pipes))

    def seconds(worker):
        print(file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    times = [[seconds(worker) for worker in workers] for _ in range(rounds)]
    for worker in workers:
        worker.communicate()
    return np.reshape(times[1:], (-1, len(packages))).min(axis=0)


def run(details, only=""):
    from timing import row

    archive = subprocess.run(["git", "archive", RELEASE, "fe_swarm"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        details += [
            f"The release {RELEASE} was left out, since this checkout lacks its history.",
            "",
        ]
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for name in filter(lambda name: only in name, tasks()):
            if name.startswith("Building"):
                ours, theirs = best_times(name, 1, (ROOT, folder))
                row(name, "the last release, speed-up", theirs / ours, "≥ 5")
                continue
            target = "≤ 1.25" if name.startswith("Particle") else "≤ 1.1"
            for threads, words in THREADS.items():
                ours, theirs = best_times(name, threads, (ROOT, folder))
                row(f"{name}, {words}", "the last release, time", ours / theirs, target)


if __name__ == "__main__":
    serve(sys.argv[1])
