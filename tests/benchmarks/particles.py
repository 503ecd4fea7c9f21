"""The Vicsek step, for 10⁶ particles with about 80 neighbours."""

import math

import numba
import numpy as np
import vicsek
from helpers import ROOT
from timing import fastest, row, stepper

import fe_swarm as fs

COUNT, NEIGHBOURS = 10**6, 80


def swarm(domain):
    radius = math.sqrt(NEIGHBOURS * domain._inner.data.measures.sum() / (math.pi * COUNT))
    # The same short flight as pyvicsek's below, so that neither gathers into clumps.
    return fs.Particles(
        domain,
        fs.Vicsek(0.2),
        fs.Initial(theta=1),
        count=COUNT,
        radius=radius,
        epsilon=0.15 * radius,
    )


def threaded(agents, threads):
    def task():
        numba.set_num_threads(threads)
        stepper(agents, 3)()

    return task


def run(details):
    side = math.sqrt(math.pi * COUNT / NEIGHBOURS)
    assert vicsek.kernel_available()
    vicsek.use_kernel(True, threads=1)
    start = vicsek.initialize_random_particles(
        n_particles=COUNT, box_length=side, speed=0.03, n_dimensions=2, seed=0
    )
    theirs = vicsek.Vicsek(
        particles=start, length=side, interaction_range=1.0, speed=0.03, noise_factor=0.5, seed=0
    )
    box = swarm(fs.rectangle(10, 4, h=0.1, periodic="xy"))
    channel = swarm(fs.read_mesh(ROOT / "meshes" / "channel.msh"))
    tasks = (theirs.step, threaded(box, 1), threaded(box, 2), threaded(channel, 1))
    # In spells of seconds: a virtual machine takes that long to give an idle CPU a core of its own.
    spells = [
        [fastest(task, rounds=n)[0] for task, n in zip(tasks, (2, 8, 20, 8), strict=True)]
        for _ in range(3)
    ]
    rival, one, two, walled = times = np.min(spells, axis=0) / [1, 3, 3, 3]
    row("Vicsek step, one thread", "`pyvicsek`, speed-up", rival / one, "≥ 12")
    row("Vicsek step, two threads", "one thread, speed-up", one / two, "≥ 1.7")
    row("Vicsek step in the channel", "the periodic box, time", walled / one, "≤ 1.5")
    text = (
        "Nanoseconds for each particle and step: `pyvicsek` {:.0f}; here {:.0f}, "
        "on two threads {:.0f}, in the channel {:.0f}."
    )
    details += [text.format(*times * 1e9 / COUNT), ""]
