"""The continuum levels share their work among threads, which must not show in the answer."""

import multiprocessing

import numpy as np
import pytest
from helpers import on_ranks, waves_start, with_thin_columns
from mpi4py import MPI

import fe_swarm as fs
from fe_swarm.compiling import team
from fe_swarm.host import machine

LEVELS = {
    "graded": lambda: fs.Macro(with_thin_columns(50), fs.Vicsek(0.2), waves_start()),
    "diffusion": lambda: fs.Macro(
        fs.rectangle(10, 10, h=0.2), fs.Repulsion(0.2, mobility=0.5, k0=0.1), waves_start()
    ),
    "kinetic": lambda: fs.Kinetic(
        fs.rectangle(10, 10, h=0.3), fs.Vicsek(0.2, steering=[0, 1]), waves_start(), epsilon=0.1
    ),
}


def run(name):
    level = LEVELS[name]()
    level.run(0.2)
    return team.size(), level.snapshot()._inner.fields["flux"]


@pytest.fixture(autouse=True)
def nothing_asked(monkeypatch):
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    size = team.size()
    yield
    team.resize(size)


@pytest.mark.long
@pytest.mark.parametrize("name", LEVELS)
def test_the_answer_is_the_same_to_the_last_bit(name, monkeypatch):
    answers = []
    for threads in (1, 2, 5):
        monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
        size, flux = run(name)
        assert size == threads
        answers.append(flux)
    assert all(np.array_equal(answers[0], other) for other in answers[1:])


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_a_forked_worker_takes_one_thread():
    flux, context = run("graded")[1], multiprocessing.get_context("fork")
    answers = context.Queue()
    worker = context.Process(target=lambda: answers.put(run("graded")), daemon=True)
    worker.start()
    size, theirs = answers.get(timeout=120)
    worker.join()
    assert size == 1
    assert np.array_equal(flux, theirs)


@pytest.mark.parametrize("text", ["0", "two", "1.5"])
def test_a_bad_number_of_threads_is_refused(text, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", text)
    with pytest.raises(fs.InputError, match="OMP_NUM_THREADS must be a whole number"):
        run("graded")


def share_the_cores():
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        fs.Macro(fs.rectangle(1, 1, h=0.5, comm=comm), fs.Vicsek(0.2), fs.Initial(theta=0))
        cores = set().union(*MPI.COMM_WORLD.allgather(machine.cores()))
        assert MPI.COMM_WORLD.allreduce(team.size()) <= max(2, len(cores))


@pytest.mark.long
def test_ranks_do_not_oversubscribe_the_cores():
    on_ranks(share_the_cores, 2)
