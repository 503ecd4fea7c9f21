"""Several populations against one. As a script, it prints the memory that one run takes."""

import math
import re
import sys
from pathlib import Path

import numpy as np
import psutil
from timing import child, fastest, row

import fe_swarm as fs
from fe_swarm.compiling import team

K = math.pi / 5
LEVELS = {"macro": 0.07, "kinetic": 0.2, "particles": 0.25}
"""With the size of their cells."""


def swarm(ties, count):
    """Each follows the next or avoids it, which is itself if it is alone."""
    each = {}
    for i in range(count):
        name, other = f"p{i}", f"p{(i + 1) % count}"
        start = fs.Initial(
            lambda x, i=i: 1 + 0.3 * np.sin(K * x[0] + i), lambda x, i=i: i / 5 + np.cos(K * x[1])
        )
        weights = {
            "follows": {other: 0.5, name: 1} if ties == "follow" else None,
            "avoids": {other: 0.05} if ties == "avoid" else None,
        }
        each[name] = fs.Population(fs.Vicsek(0.3), start, **weights)
    return each


def made(level, ties, count, scale=1):
    """Each population has as many agents as the one, and an agent has as many neighbours in all."""
    box = fs.rectangle(10, 10, h=LEVELS[level] / scale, periodic="xy")
    problem = box, swarm(ties, count)
    if level == "particles":
        agents = round(200_000 * count * scale**2)
        radius = math.sqrt(80 * 100 / (math.pi * agents))
        return fs.Particles(*problem, epsilon=0.02, count=agents, radius=radius, dt=0.002)
    return (fs.Macro if level == "macro" else fs.Kinetic)(*problem, epsilon=0.1)


def running(level, duration):
    return lambda: level.run(level.time + duration, progress=False)


def run(details):
    team.resize(1)
    for level in LEVELS:
        for ties in ("ignore", "follow", "avoid"):
            duration = 0.01 if level == "particles" else 0.3
            levels = [made(level, ties, count) for count in (1, 2, 6)]
            times = fastest(*(running(each, duration) for each in levels), rounds=4)
            del levels
            sizes = [child(__file__, level, ties, count) for count in (1, 2, 6)]
            for i, count in ((1, 2), (2, 6)):
                work = f"{count} populations that {ties} each other, {level}"
                target = f"≤ {1.3 * count:.1f}"
                row(work, "One, time", times[i] / times[0], target)
                row(work, "One, memory", sizes[i] / sizes[0], target)


if __name__ == "__main__":
    level, ties, count = *sys.argv[1:3], int(sys.argv[3])
    running(made(level, ties, count, 0.2), 0.004)()  # which loads the libraries and the kernels
    before = psutil.Process().memory_info().rss
    running(made(level, ties, count, 1.5), 0.004)()
    # Unlike ru_maxrss, this peak is not inherited from the parent.
    peak = re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[1]
    print(1024 * int(peak) - before)
