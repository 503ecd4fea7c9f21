import numpy as np
import pytest
from helpers import python
from scipy import stats

import fe_swarm as fs


def dense_box(model, dim=2, count=8000, **options):
    """The cosines to the mean heading, and the curvatures, over many times."""
    domain = (
        fs.rectangle(1, 1, h=0.3, periodic="xy")
        if dim == 2
        else fs.box(1, 1, 1, h=0.3, periodic="xyz")
    )
    agents = fs.Particles(
        domain,
        model,
        fs.Initial(theta=1),
        count=count,
        radius=0.14 if dim == 2 else 0.22,
        epsilon=0.05,
        **options,
    )
    swarm = agents._inner.swarms[0].agents
    swarm.heading[:], swarm.curvature[:] = np.eye(dim)[:, :1], 0  # far from the equilibrium
    agents.run(0.5)
    cosines, curvatures = [], []
    for _ in agents.snapshots(2.5, every=0.05):
        headings = agents.headings
        mean = headings.mean(axis=0)
        cosines.append(headings @ mean / np.linalg.norm(mean))
        curvatures.append(agents.curvatures)
    return np.concatenate(cosines), curvatures


def von_mises_distance(cosines, noise, dim):
    """Kolmogorov's distance to the von Mises–Fisher law."""
    if dim == 3:
        return stats.kstest(cosines, lambda c: np.expm1((c + 1) / noise) / np.expm1(2 / noise))[0]
    return stats.kstest(
        np.arccos(cosines.clip(-1, 1)), lambda a: 2 * stats.vonmises.cdf(a, 1 / noise) - 1
    )[0]


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "dim"),
    [
        (fs.Vicsek(0.2), 2),
        (fs.Vicsek(1.0), 2),
        (fs.Vicsek(0.4), 3),
        (fs.Jump(0.5), 2),
        (fs.Jump(0.3), 3),
    ],
)
def test_a_dense_box_reaches_the_von_mises_law(model, dim):
    cosines, _ = dense_box(model, dim)
    assert cosines.mean() == pytest.approx(model.coefficients(dim).c1, rel=0.01)
    assert von_mises_distance(cosines, model.noise, dim) < 0.01


@pytest.mark.long
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("model", [fs.Jump(1.0, "uniform"), fs.Jump(law=lambda a: np.exp(-2 * a))])
def test_other_jump_laws_give_their_own_order(model, dim):
    assert dense_box(model, dim, 3000)[0].mean() == pytest.approx(
        model.coefficients(dim).c1, rel=0.01
    )


def test_a_step_far_longer_than_epsilon_keeps_the_equilibrium():
    with pytest.warns(UserWarning, match="dt exceeds epsilon"):
        agents = fs.Particles(
            fs.rectangle(1, 1, h=0.3, periodic="xy"),
            fs.Vicsek(0.3),
            fs.Initial(theta=1),
            count=20_000,
            radius=0.2,
            epsilon=1e-8,
            dt=0.1,
        )
    agents.run(0.5)
    assert np.linalg.norm(agents.headings.mean(axis=0)) == pytest.approx(
        fs.Vicsek(0.3).coefficients().c1, rel=0.01
    )


def test_ptwa_reaches_von_mises_times_a_gaussian():
    model = fs.PTWA(2, 1.2)
    cosines, curvatures = dense_box(model)
    kappa = np.concatenate(curvatures)
    assert cosines.mean() == pytest.approx(model.coefficients().c1, rel=0.01)
    assert von_mises_distance(cosines, model.noise, 2) < 0.01
    assert stats.kstest(kappa, stats.norm(0, 1.2 / 2**0.5).cdf)[0] < 0.01
    assert abs(np.corrcoef(cosines, kappa**2)[0, 1]) < 0.02


@pytest.mark.long
@pytest.mark.parametrize(
    "model", [fs.Vicsek, fs.Jump, lambda noise, **force: fs.PTWA(1, noise**0.5, **force)]
)
def test_steering_turns_the_agents_as_it_turns_the_continuum(model):
    model = model(1.2, steering=[0, 0.5])
    arguments = (fs.rectangle(1, 1, h=0.3, periodic="xy"), model, fs.Initial(theta=0))
    agents = fs.Particles(*arguments, count=40_000, radius=0.04, epsilon=0.1, runs=6)
    flow = fs.Macro(*arguments)
    angles = []
    for level in (agents, flow):
        level.run(1)
        x, y = level.snapshot()._inner.fields["omega"].mean(axis=(0, 1))
        angles.append(np.arctan2(y, x))
    assert angles[1] == pytest.approx(
        2 * np.arctan(np.tanh(0.5 * model.coefficients().turning / 2)), abs=1e-4
    )
    assert angles[0] == pytest.approx(angles[1], abs=0.06)


SCRIPT = """
import hashlib
import fe_swarm as fs
model = fs.Repulsion(0.2, mobility=0.05, alpha=1)
sides = {"bottom": "fixed", "top": "open"}
agents = fs.Particles(fs.rectangle(2, 1, h=0.2, periodic="x"), model, fs.Initial(theta=1), sides,
                      count=5000, radius=0.1, epsilon=0.1, runs=3, seed=%d)
agents.run(0.5)
data = agents.positions.tobytes() + agents.snapshot()._inner.gathered().fields["rho"].tobytes()
if agents.domain.comm.rank == 0:
    print(hashlib.sha256(data).hexdigest())
"""


@pytest.mark.long
def test_a_seed_gives_one_result_on_any_number_of_threads_and_ranks():
    one = python("-c", SCRIPT % 1, NUMBA_NUM_THREADS="1").stdout
    assert python("-c", SCRIPT % 1, NUMBA_NUM_THREADS="3").stdout == one
    assert python("-c", SCRIPT % 1, ranks=2).stdout == one
    assert python("-c", SCRIPT % 2).stdout != one


class Stiffer(fs.Vicsek):
    def pressure_law(self, rho, c):
        return rho**2


@pytest.mark.parametrize("model", [fs.SOH(1, 1, 1), fs.DLMP(0.2, f0=1), Stiffer(0.2)])
def test_a_model_with_no_particle_rule_says_so(model):
    with pytest.raises(fs.InputError, match="has no particle rule; its levels are: macro"):
        fs.Particles(fs.disk(1, h=0.5), model, fs.Initial(theta=0), count=9, radius=1, epsilon=1)
