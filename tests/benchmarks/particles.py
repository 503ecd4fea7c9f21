"""The Vicsek step, for 10⁶ particles with about 80 neighbours or 1280, and the first run."""

import math
import tempfile

import numpy as np
import vicsek
from helpers import ROOT, cli, python, sets
from timing import fastest, row, stepper

import fe_swarm as fs
from fe_swarm.compiling import team

COUNT, NEIGHBOURS = 10**6, 80


def swarm(domain, neighbours=NEIGHBOURS):
    radius = math.sqrt(neighbours * domain._inner.data.measures.sum() / (math.pi * COUNT))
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
        team.resize(threads)
        stepper(agents, 3)()

    return task


def crowding():
    domains = {
        "": fs.rectangle(10, 4, h=0.1, periodic="xy"),
        " in the channel": fs.read_mesh(ROOT / "meshes" / "channel.msh"),
    }
    for place, domain in domains.items():
        few, many = fastest(*(threaded(swarm(domain, n), 1) for n in (NEIGHBOURS, 1280)))
        target = None if place else "≤ 3"
        row(f"Vicsek step{place}, 1280 neighbours", "80 neighbours, time", many / few, target)


def first_run(example):
    with tempfile.TemporaryDirectory() as folder:
        cli("example", example, cwd=folder)
        small = sets("particles.count=5000", "time.end=0.1")
        line = ("run", f"{example}.toml", "--level", "particles", "--overwrite", *small)

        def cold():
            names = ("FE_SWARM_CACHE", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")
            cache = tempfile.mkdtemp(dir=folder)
            cli(*line, cwd=folder, **dict.fromkeys(names, cache))

        whole, imports = fastest(
            cold, lambda: python("-c", "from mpi4py import MPI; import dolfinx, numba"), rounds=3
        )
    work = f"First particle run of `{example}`, empty cache"
    row(work, "importing DOLFINx and numba, time", whole / imports, "≤ 12")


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
    crowding()
    first_run("waves")
    first_run("channel")
