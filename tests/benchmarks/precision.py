"""Work against precision on the `waves` case."""

import tempfile
from pathlib import Path

import numpy as np
from helpers import ROOT, cli, python, relative_l1, table
from timing import fastest, flow, row

import fe_swarm as fs
from fe_swarm.analysis.tables import table_of

EXACT = table("waves")
DIVISIONS = {
    0: (50, 100, 200, 400, 900),
    1: (20, 30, 40, 80, 160),
    2: (8, 12, 20, 40, 80),
    3: (5, 10, 20, 40),
}


def error(snapshot):
    return relative_l1(
        snapshot.sample(np.column_stack([EXACT["x"], EXACT["y"]]))["rho"], EXACT["rho"]
    )


def study(degree, divisions):
    times = []
    for _ in range(3 if divisions < 200 else 1):
        level = flow(fs.rectangle(10, 10, h=10 / divisions, periodic="xy"), degree=degree)
        level.run(2, progress=False)
        times.append(level._inner.seconds["stepping"])
    return {"degree": degree, "error": error(level.snapshot()), "seconds": min(times)}


def seconds_for(rows, goal):
    """Interpolated between the runs on either side of the goal."""
    errors, seconds = np.log([[r["error"], r["seconds"]] for r in rows[::-1]]).T
    return np.exp(np.interp(np.log(goal), errors, seconds, left=np.nan, right=np.nan))


def run(details):
    runs = {degree: [study(degree, n) for n in counts] for degree, counts in DIVISIONS.items()}
    for degree in (1, 2, 3):
        ratio = seconds_for(runs[0], 1e-3) / seconds_for(runs[degree], 1e-3)
        row(f"`waves` to 1e-3, degree {degree}", "degree 0, speed-up", ratio, "≥ 30")
    found = table_of(item for rows in runs.values() for item in rows)
    drawing = found.plot("seconds", "error", by="degree", log="xy")
    drawing.axes[0].set(xlabel="stepping time (s)", ylabel="relative L1 error in density")
    drawing.savefig(ROOT / "docs" / "images" / "work-precision.png")

    with tempfile.TemporaryDirectory() as folder:
        cli("example", "waves", cwd=folder)
        whole, imports = fastest(
            lambda: cli("run", "waves.toml", "--out", "out", "--overwrite", cwd=folder),
            lambda: python("-c", "from mpi4py import MPI; import dolfinx, numba"),
        )
        reached = error(fs.Result(Path(folder) / "out").snapshot())
    assert reached <= 1e-6
    row(
        "`waves` to 1e-6, whole process",
        "importing DOLFINx and numba, time",
        whole / imports,
        "≤ 4",
    )
    details += [
        f"`waves` to {reached:.1e} took {whole:.2f} s; the imports alone {imports:.2f} s.",
        "",
    ]
