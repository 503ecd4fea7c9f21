"""What several test files need."""

import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

# name: left (rho, theta), right (rho, theta), noise, end time; the jump is at x = 5 in [0, 10]
RIEMANN = {
    "shock": ((1, 1.5), (2, 1.83), 0.2, 2.0),
    "contact": ((1, 1.0), (1, -1.0), 0.2, 2.0),
    "strong": ((1, 0.314), (2, 1.54), 1.0, 4.0),
}


def table(name):
    """A numeric file of tests/data, with its columns by name."""
    return np.genfromtxt(DATA / f"{name}.csv", delimiter=",", names=True)


def reference_coefficients(prefix):
    with (DATA / "coefficients.csv").open() as file:
        return [row for row in csv.DictReader(file) if row["model"].startswith(prefix)]


def riemann_start(name):
    import fe_swarm as fs

    left, right = RIEMANN[name][:2]
    return fs.Initial(
        rho=lambda x: np.where(x[0] < 5, left[0], right[0]),
        theta=lambda x: np.where(x[0] < 5, left[1], right[1]),
    )


def waves_start():
    import fe_swarm as fs

    k = np.pi / 5
    return fs.Initial(
        rho=lambda x: 1 + 0.3 * np.sin(k * x[0]) * np.cos(k * x[1]),
        theta=lambda x: 1 + 0.4 * np.cos(k * x[0]) + 0.3 * np.sin(k * x[1]),
    )


def relative_l1(values, exact):
    return np.abs(values - exact).sum() / np.abs(exact).sum()


def command(*arguments, ranks=1):
    """`python ARGUMENTS`, under mpiexec for more than one rank."""
    launcher = [shutil.which("mpiexec", path=PATH), "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def environment(**extra):
    """For a child process, which must be able to import this file too."""
    return {**os.environ, "PATH": PATH, "PYTHONPATH": str(ROOT / "tests"), **extra}


def python(*arguments, ranks=1, cwd=None, check=True, timeout=600, **variables):
    """Run Python in a new process. The timeout turns a hang into a failure."""
    done = subprocess.run(
        command(*arguments, ranks=ranks),
        cwd=cwd,
        env=environment(**variables),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def cli(*arguments, **options):
    """Run the fe-swarm command in a new process."""
    return python("-m", "fe_swarm", *arguments, **options)


def orders(errors, ratio=2):
    """The observed orders between successive refinements."""
    errors = np.asarray(errors)
    return np.log(errors[:-1] / errors[1:]) / np.log(ratio)


def riemann_strip(h, rows=4):
    import fe_swarm as fs

    return fs.rectangle(10, rows * h, h=h, periodic="y")


def riemann_error(level, name):
    """The relative L1 distance in density to the kinetic reference."""
    exact = table(f"riemann_{name}")
    y = 0.37 * level.domain._data.points[:, 1].max()
    points = np.column_stack([exact["x"], np.full(len(exact), y)])
    return relative_l1(level.snapshot().sample(points)["rho"], exact["rho"])
