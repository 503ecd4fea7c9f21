"""Runs to a given time: on all cores, with diffusion, and on a graded mesh."""

import subprocess
import tempfile
import time
from functools import partial

import numpy as np
from helpers import ROOT, cli, command, environment, sets, waves_start, with_thin_columns
from timing import fastest, row

import fe_swarm as fs
from fe_swarm.compiling import team

VICSEK, SOHR = fs.Vicsek(0.2), fs.Repulsion(0.2, mobility=0.1, k0=0.01)


def seconds(line, folder, variables):
    """Of a whole process, and of its steps."""
    start = time.perf_counter()
    subprocess.run(line, cwd=folder, env=variables, check=True, capture_output=True)
    whole = time.perf_counter() - start
    return whole, fs.Result(f"{folder}/result").summary["seconds"]["stepping"]


def threads():
    """Whole processes of about a minute on one thread, with set-up and output."""
    plain = {k: v for k, v in environment().items() if not k.endswith("_NUM_THREADS")}
    with tempfile.TemporaryDirectory() as folder:
        cli("example", "waves", cwd=folder)
        for level, end in (("macro", 10), ("kinetic", 1.6)):
            changes = sets("mesh.h=0.0447", f"time.end={end}", f"output.every={end}")
            changes += sets("macro.degree=1", "kinetic.epsilon=0.1")
            arguments = ("run", "waves.toml", "--level", level, "--overwrite", *changes)
            line = command("-m", "fe_swarm", *arguments, "--out", "result")
            rounds = [[seconds(line, folder, e) for e in (environment(), plain)] for _ in range(2)]
            one, both = np.min(rounds, axis=0)
            work = f"Plain `fe-swarm run` of `{level}`, 10⁵ cells, two cores"
            row(work, "one thread, speed-up", one[0] / both[0], "≥ 1.7")
            row("Its steps alone", "one thread, speed-up", one[1] / both[1], "≥ 1.7")


def ratio(flows, span, threads=1):
    """Of the second flow's time to the first's, for the same span."""

    def task(flow):
        flow.run(flow.time + span, progress=False)

    team.resize(threads)
    first, second = fastest(*(partial(task, flow) for flow in flows), rounds=5)
    return second / first


def diffusion():
    sides = {"inlet": fs.Fixed(rho=1, theta=0), "outlet": "open"}
    channel = fs.read_mesh(ROOT / "meshes" / "channel.msh"), fs.Initial(0.5, theta=0), sides
    box = fs.rectangle(10, 10, h=0.1, periodic="xy"), waves_start(), None
    for degree, target in ((1, "≤ 2.5"), (2, "≤ 3.5")):
        for place, (domain, *problem) in (("", box), (", `channel`", channel)):
            for count, word in ((1, ""), (2, ", two threads")):
                flows = [fs.Macro(domain, m, *problem, degree=degree) for m in (VICSEK, SOHR)]
                work = f"SOHR to a given time, degree {degree}{place}{word}"
                found = ratio(flows, 1.5 / degree, count)
                row(work, "SOH, time", found, target if count == 1 else None)


def grading():
    domains = [with_thin_columns(100, share=share) for share in (0, 0.04)]
    for degree in (0, 1, 2, 3):
        flows = [fs.Macro(domain, VICSEK, waves_start(), degree=degree) for domain in domains]
        work = f"4% of the cells eight times thinner, degree {degree}"
        row(work, "without them, time", ratio(flows, (4, 1.5, 0.5, 0.3)[degree]), "≤ 2")


def run(details):
    threads()
    diffusion()
    grading()
