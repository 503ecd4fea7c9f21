"""An error in a user's own code loses nothing."""

import json
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from helpers import largest_difference, on_ranks, python

import fe_swarm as fs
from fe_swarm.host import limits

LEVELS = {
    "macro": fs.Macro,
    "kinetic": lambda *problem: fs.Kinetic(*problem, epsilon=0.1),
    "particles": lambda *problem: fs.Particles(*problem, count=500, radius=0.2, epsilon=0.1),
}


class Witness(fs.Observer):
    error = "not finished"

    def finish(self, level, error):
        self.error = error


def problem(where, level="macro", error=LookupError, rank=None):
    """A level and an observer, with one function that raises `error` after t = 0.3."""
    box = fs.rectangle(1, 1, h=0.25)

    def check(place, t):
        if place == where and t > 0.3 and rank in (None, box.comm.rank):
            raise error("my own slip")
        return 0.1

    model = fs.Vicsek(
        0.2,
        steering=[0, lambda x, t: check("steering", t)],
        source=lambda x, t: check("source", t),
    )
    sides = {"default": fs.Fixed(lambda x, t: 1 + check("boundary", t), 0)}
    swarm, clock = LEVELS[level](box, model, fs.Initial(1, 0.2), sides), np.zeros(1)

    def advance(t, dt):
        clock[0] += dt
        check("coupled", t + dt)

    swarm.couple(advance, clock=clock)
    return swarm, fs.Probes(0.1, a=lambda s: check("observer", s.time)), clock


def fails_and_resumes(where, level="macro", error=LookupError, rank=None):
    swarm, probes, _ = problem(where, level, error, rank)
    witness = Witness()
    with pytest.raises(error, match="my own slip"):
        swarm.run(0.6, [probes, fs.Save("out", overwrite=True), witness])
    result = fs.Result("out")
    assert isinstance(witness.error, error)
    assert result.summary["status"] == ("failed" if issubclass(error, Exception) else "interrupted")
    assert 0.2 <= result.times[-1] == swarm.time <= 0.4
    for folder, options in (("out", {"resume": True}), ("whole", {"overwrite": True})):
        mended, probes, clock = problem(None, level)
        mended.run(0.6, [probes, fs.Save(folder, **options)])
        assert clock[0] == pytest.approx(0.6, abs=1e-12)
    assert largest_difference("out", "whole") < 1e-12
    mended.domain.comm.Barrier()


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("where", ["coupled", "boundary", "observer", "steering", "source"])
def test_the_last_good_state_is_saved_and_resumes(case, where, level):
    fails_and_resumes(where, level)


@pytest.mark.long
@pytest.mark.parametrize("error", [fs.InputError, KeyboardInterrupt, SystemExit, OSError])
def test_whatever_the_error(case, error):
    fails_and_resumes("observer", error=error)


def on_one_rank_of_two():
    for where in ("coupled", "boundary", "observer", "source"):
        fails_and_resumes(where, rank=1)
    fails_and_resumes("coupled", "particles", rank=0)


@pytest.mark.long
def test_and_if_it_is_on_one_rank_alone(case):
    on_ranks(on_one_rank_of_two, 2)


@pytest.mark.long
def test_ranks_that_wait_for_the_failed_one_are_ended(case):
    script = """
import fe_swarm as fs, fe_swarm.host.parallel
fe_swarm.host.parallel.PATIENCE = 1
disk = fs.disk(1, h=0.3)
def probe(snapshot):
    1 / (disk.comm.rank + (snapshot.time < 0.15))
    return snapshot.diagnostics()["mass"]
flow = fs.Macro(disk, fs.Vicsek(0.2), fs.Initial(1, 0))
try:
    flow.run(1, [fs.Save("out", 0.1), fs.Probes(0.1, a=probe)])
except ZeroDivisionError:
    pass
"""
    done = python("-c", script, ranks=2, check=False, timeout=120)
    assert (done.returncode != 0, "ZeroDivisionError" in done.stderr) == (True, True)
    summary = json.loads(Path("out/summary.json").read_text())
    assert (summary["status"], summary["time"]) == ("failed", 0.2)


@pytest.mark.long
@pytest.mark.parametrize("method", ["start", "finish"])
def test_an_observer_that_fails_at_either_end_does_not_keep_the_folder(case, method):
    broken = type("Broken", (fs.Observer,), {method: lambda *_: 1 / 0})()
    flow, save = problem(None)[0], fs.Save("out")
    with pytest.raises(ZeroDivisionError):
        flow.run(0.1, [save, broken] if method == "start" else [broken, save])
    assert fs.Result("out").summary["status"] == ("failed" if method == "start" else "finished")
    problem(None)[0].run(0.2, fs.Save("out", resume=True))


@pytest.mark.parametrize(
    ("model", "sides", "runs"),
    [
        ({}, {"left": fs.Fixed(1e9, 0)}, 1),
        ({}, {"left": fs.Fixed(100, 0)}, 30),
        ({"source": 1e9}, {}, 1),
        ({"source": lambda x: 1e12 * (abs(x[0] - 0.125) < 0.02)}, {}, 1),
        ({"source": lambda rho: 20 * rho}, {}, 30),
    ],
)
def test_whatever_adds_agents_stops_before_the_memory_is_full(case, model, sides, runs):
    arena, start = fs.rectangle(1, 1, h=0.25), fs.Initial(1, 0)
    options = {"count": 200, "radius": 0.1, "epsilon": 0.1, "runs": runs}
    with (
        mock.patch.object(limits, "memory", lambda: 3e7),
        pytest.raises((fs.RunError, fs.InputError), match=r"agents.* GB.*a smaller count"),
    ):
        fs.Particles(arena, fs.Vicsek(0.2, **model), start, sides, **options).run(1)
