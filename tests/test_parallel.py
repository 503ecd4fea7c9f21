import numpy as np
import pytest
from helpers import cli, python, sets, succeed

SCRIPT = """
import sys
import numpy as np
import fe_swarm as fs
import dolfinx
from mpi4py import MPI
from helpers import waves_start

square = fs.rectangle(10, 10, h=0.5, periodic="xy")
ring, cube = fs.annulus(4, 9, h=1), fs.box(10, 10, 10, h=2.5, periodic="xz")
own = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [10, 10]], [9, 8])
vicsek, sohr = fs.Vicsek(0.2), fs.Repulsion(0.2, mobility=0.5, alpha=1, k0=0.1)
sides = {"inner": "fixed"}
levels = {
    "waves": fs.Macro(square, vicsek, waves_start(), degree=3),
    "assembled": fs.Macro(square, vicsek, waves_start(), backend="ufl"),
    "curved": fs.Macro(ring, vicsek, waves_start(), sides, degree=2),
    "own mesh": fs.Macro(own, vicsek, waves_start()),
    "two cells": fs.Macro(fs.rectangle(10, 10, h=10), vicsek, waves_start()),
    "sohr": fs.Macro(square, sohr, waves_start(), degree=2),
    "sohr in 3D": fs.Macro(cube, sohr, waves_start()),
    "kinetic": fs.Kinetic(ring, vicsek, waves_start(), sides, epsilon=0.1),
    "kinetic, assembled": fs.Kinetic(
        square, fs.Jump(1), waves_start(), epsilon=0.1, directions=8, backend="ufl"
    ),
}
found = {}
for name, level in levels.items():
    level.run(1)
    points = np.random.default_rng(0).uniform(0, 10, (200, level.domain.dim))
    values, mass = level.snapshot().sample(points), fs.mass_in(level, lambda x: x[0] < 3)
    found[name] = np.append(values["rho"], [*values["omega"].ravel(), mass])
if MPI.COMM_WORLD.rank == 0:
    np.savez(sys.argv[1], **found)
"""


@pytest.mark.long
def test_any_number_of_ranks_agree(tmp_path):
    for ranks in (1, 2, 3):
        python("-c", SCRIPT, tmp_path / f"{ranks}.npz", ranks=ranks)
    serial = np.load(tmp_path / "1.npz")
    for ranks in (2, 3):
        for name, values in np.load(tmp_path / f"{ranks}.npz").items():
            assert values == pytest.approx(serial[name], abs=1e-10, nan_ok=True), name


@pytest.mark.long
@pytest.mark.parametrize(
    "fault",
    [
        "fs.Macro(disk, model, fs.Initial(lambda x: 1 + 1 / (rank - 1) + 0 * x[0], 0))",
        "fs.Macro(disk, model, fs.Initial(1, 0)).run(1, [fs.Probes(a=lambda s: 1 / (rank - 1))])",
    ],
)
def test_an_error_on_one_rank_ends_them_all(fault):
    setup = "import fe_swarm as fs; disk, model = fs.disk(1, h=0.3), fs.Vicsek(0.2)"
    done = python(
        "-c", f"{setup}; rank = disk.comm.rank; {fault}", ranks=2, check=False, timeout=120
    )
    assert done.returncode != 0
    assert "ZeroDivisionError" in done.stderr


@pytest.mark.long
@pytest.mark.parametrize("rank", [0, 1])
def test_last_words_arrive_though_the_launcher_is_busy(rank):
    """The launcher is held up, as on a loaded machine, while one rank fails."""
    script = f"""
import os, signal, threading, fe_swarm as fs
comm, launcher = fs.disk(1, h=0.5).comm, os.getppid()
comm.Barrier()
if comm.rank == {rank}:
    os.kill(launcher, signal.SIGSTOP)
    print("padding\\n" * 7000, end="")
    raise ValueError("the real cause")
threading.Event().wait(1)
os.kill(launcher, signal.SIGCONT)
comm.Barrier()
"""
    done = python("-c", script, ranks=2, check=False, timeout=120)
    assert done.returncode != 0
    assert "ValueError: the real cause" in done.stderr


@pytest.mark.long
def test_the_commands_that_read_a_result_end_on_several_ranks(case):
    succeed("run", case, "--out", "a", *sets("time.end=0.25"))
    line = ("sample", "a", "--line", "0,0.5:2,0.5")
    assert cli(*line, ranks=2, timeout=90).stdout == succeed(*line)
    for arguments in (("plot", "a"), ("compare", "a", "a")):
        assert ".png" in cli(*arguments, ranks=2, timeout=90).stdout
