import threading
import time

import numba
import numpy as np
import pytest
import ufl
from helpers import python

import fe_swarm as fs
from fe_swarm.compiling import team
from fe_swarm.particles.chunks import LEAST, in_chunks

MODELS = {
    "repulsion": fs.Repulsion(0.2, mobility=0.001, alpha=1),
    "rule": fs.Rule(turning=ufl.sin, noise=lambda rho: 0.3 + 0.2 / (1 + rho), spin=0.1),
}


@pytest.fixture(autouse=True)
def same_team_afterwards():
    size = team.size()
    yield
    team.resize(size)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:agents cross a fixed")
@pytest.mark.parametrize("name", MODELS)
def test_the_number_of_threads_changes_no_bit(name):
    domain, sides = fs.rectangle(2, 1, h=0.2, periodic="x"), {"bottom": "fixed", "top": "open"}
    start = fs.Initial(rho=lambda x: 1.5 + np.sin(np.pi * x[0]), theta=1)

    def state(threads):
        options = {"count": 8 * LEAST + 77, "radius": 0.04, "epsilon": 0.05, "dt": 0.005}
        agents = fs.Particles(domain, MODELS[name], start, sides, **options)
        team.resize(threads)
        agents.run(0.015)
        return agents.positions.tobytes() + agents.headings.tobytes()

    assert state(1) == state(2) == state(5)


def test_numba_s_setting_limits_the_threads():
    used, usual = set(), numba.get_num_threads()

    def task(first, last):
        used.add(threading.get_ident())
        time.sleep(0.002)

    team.resize(4)
    try:
        numba.set_num_threads(1)
        in_chunks(task, 100 * LEAST)
    finally:
        numba.set_num_threads(usual)
    assert used == {threading.get_ident()}


FORKED = """
import multiprocessing, fe_swarm as fs

def study(seed):
    agents = fs.Particles(fs.rectangle(1, 1, h=0.5), fs.Vicsek(0.2), fs.Initial(theta=0),
                          count=20_000, radius=0.05, epsilon=0.05, seed=seed)
    agents.run(0.03, progress=False)
    return agents.headings.tobytes()

here = [study(seed) for seed in range(2)]
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert pool.map_async(study, range(2)).get(timeout=100) == here
"""


@pytest.mark.long
def test_forked_workers_start_threads_of_their_own():
    python("-c", FORKED, NUMBA_NUM_THREADS="2")
