"""What several test files need."""

import contextlib
import csv
import io
import os
import shutil
import signal
import subprocess
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

import fe_swarm as fs
import fe_swarm.cli
from fe_swarm.domain.periodic import join_axes
from fe_swarm.domain.shapes import grid
from fe_swarm.state.element import basis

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
    left, right = RIEMANN[name][:2]
    return fs.Initial(
        rho=lambda x: np.where(x[0] < 5, left[0], right[0]),
        theta=lambda x: np.where(x[0] < 5, left[1], right[1]),
    )


def waves_start():
    k = np.pi / 5
    return fs.Initial(
        rho=lambda x: 1 + 0.3 * np.sin(k * x[0]) * np.cos(k * x[1]),
        theta=lambda x: 1 + 0.4 * np.cos(k * x[0]) + 0.3 * np.sin(k * x[1]),
    )


def assert_positive(snapshot):
    """The nodes are clamped, so look between them. Where the clamp acts, the mass shows it."""
    frame = snapshot._inner
    points = replace(frame.mesh, order=7).element.points
    rho = frame.fields["rho"] @ basis(frame.mesh.cell_type, frame.degree, points).T
    assert rho.min() >= -1e-14 * rho.max()


def relative_l1(values, exact):
    return np.abs(values - exact).sum() / np.abs(exact).sum()


def command(*arguments, ranks=1):
    """`python ARGUMENTS`, under mpiexec for more than one rank."""
    launcher = [shutil.which("mpiexec", path=PATH), "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def environment(**extra):
    """For a child process, which must be able to import this file too."""
    folders = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    return {**os.environ, "PATH": PATH, "PYTHONPATH": folders, **extra}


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


def mill_error(annulus):
    """How far the steady mill between radii 1 and 2 has drifted by t = 2, at degree 2."""
    model = fs.Vicsek(0.2)
    mill = fs.reference.mill(model.coefficients())
    random = np.random.default_rng(0)
    z = random.uniform(1, 2, 3000) * np.exp(2j * np.pi * random.random(3000))
    x = np.array([z.real, z.imag])
    flow = fs.Macro(annulus, model, mill, degree=2)
    flow.run(2)
    return relative_l1(flow.snapshot().sample(x.T)["rho"], mill.rho(x))


def riemann_strip(h, rows=4):
    return fs.rectangle(10, rows * h, h=h, periodic="y")


def riemann_error(level, name):
    """The relative L1 distance in density to the kinetic reference."""
    exact = table(f"riemann_{name}")
    y = 0.37 * level.domain._inner.data.points[:, 1].max()
    points = np.column_stack([exact["x"], np.full(len(exact), y)])
    return relative_l1(level.snapshot().sample(points)["rho"], exact["rho"])


CASE = """
[mesh]
shape = "rectangle"
size = [2, 1]
h = 0.25
periodic = ["y"]

[model]
kind = "vicsek"
noise = 0.2

[initial]
rho = "1 + 0.3 * sin(pi * x)^2"
theta = "0.5 + 0.2 * cos(2 * pi * y)"

[boundary]
left = { kind = "fixed", theta = "0.2 * sin(t)" }
right = "open"

[time]
end = 1

[output]
every = 0.25

[kinetic]
epsilon = 0.1

[particles]
count = 3000
epsilon = 0.1
radius = 0.15
runs = 2
"""


def main(*arguments):
    """Run the fe-swarm command in this process, which is quicker: (exit code, stdout, stderr)."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch("sys.argv", ["fe-swarm", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        warnings.catch_warnings(),
    ):
        try:
            fe_swarm.cli.main()
        except SystemExit as stop:
            return stop.code, out.getvalue(), err.getvalue()


def succeed(*arguments):
    code, out, err = main(*arguments)
    assert code == 0, err
    return out


def final_fields(folder, time=None):
    return fs.Result(folder).snapshot(time)._inner.gathered().fields


def largest_difference(a, b):
    a, b = final_fields(a), final_fields(b)
    return max(np.abs(a[name] - b[name]).max() for name in ("rho", "omega"))


def sets(*changes):
    return [word for change in changes for word in ("--set", change)]


def with_line(mesh, on_line, name="fence"):
    """A domain with a named group of the interior facets whose corners are all on a line."""
    inner = np.flatnonzero(mesh.neighbours.ravel() >= 0)
    codes = inner[on_line(mesh.points.T)[mesh.corners(inner)].all(axis=1)]
    codes = np.union1d(codes, mesh.neighbours.ravel()[codes])
    return fs.Domain(
        mesh.with_boundaries({**mesh.boundaries, name: codes[:0]}, inside={name: codes})
    )


def start(arguments, ranks=1, hangups=signal.SIG_DFL, **variables):
    """Start the command. `hangups` is what it inherits for SIGHUP; nohup makes it SIG_IGN."""
    return subprocess.Popen(
        command("-m", "fe_swarm", *arguments, ranks=ranks),
        env=environment(**variables),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, hangups),
    )


def wait_for(process, condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def launch(arguments, folder, ranks=1, **options):
    """Start a run, and wait until it has a first snapshot that is newer than the call."""

    def count():
        return len(list(Path(folder).glob("snapshots/0*")))

    before, process = count(), start([*arguments, "--out", folder], ranks, **options)
    wait_for(process, lambda: count() != before)
    return process


def rank_processes(process):
    """The processes of a started command that run its ranks, without those of the launcher."""
    first = psutil.Process(process.pid)
    return [p for p in (first, *first.children(recursive=True)) if p.cmdline()[1] == "-m"]


def diamond(h):
    """A square obstacle that a stream meets at its corner: (domain, initial, boundaries)."""
    arena = fs.polygon(
        [(0, 0), (2.5, 0), (2.5, 2.5), (0, 2.5)],
        sides=["inlet", "outlet", "outlet", "inlet"],
        holes=[{"points": [(0.5, 0.5), (1, 0.5), (1, 1), (0.5, 1)]}],
        h=h,
    )
    return arena, fs.Initial(theta=np.pi / 4), {"inlet": "fixed", "outlet": "open"}


def diamond_error(kind, h, column, **options):
    arena, start, sides = diamond(h)
    level = kind(arena, fs.Vicsek(0.2), start, sides, **options)
    level.run(2)
    exact = table("diamond")
    found = level.snapshot().sample(np.column_stack([exact["x"], exact["y"]]))["rho"]
    return relative_l1(found, exact[column])


def tank(h):
    """A closed arena whose flow no mesh settles: (domain, model, initial)."""
    return fs.rectangle(2, 1.5, h=h), fs.Vicsek(0.3), fs.Initial(theta=0.5)


def on_ranks(function, ranks):
    """Call a function of a test file here, or in new processes on several ranks."""
    if ranks == 1:
        return function()
    file = function.__code__.co_filename
    python(
        "-c",
        f"import fe_swarm, runpy; runpy.run_path({file!r})[{function.__name__!r}]()",
        ranks=ranks,
        timeout=300,
    )


def with_thin_columns(columns, rows=None, share=0.04, height=10, periodic=(), cell="triangle"):
    """[0, 10] wide, with a `share` of further columns, eight times thinner, beside its middle."""
    widths = np.insert(np.ones(columns), columns // 2, np.full(round(share * columns), 1 / 8))
    x = 10 * np.append(0, np.cumsum(widths)) / widths.sum()
    rows = rows or columns
    mesh = grid((len(widths), rows), 1, cell)
    across, up = mesh.points.T
    points = np.column_stack([x[np.rint(across).astype(int)], up * height / rows])
    return fs.Domain(join_axes(replace(mesh, points=points), periodic))
