"""What a notebook shows of the public objects."""

import functools
from dataclasses import dataclass, field

import dolfinx
import numpy as np
import pytest
import ufl

import fe_swarm as fs
from fe_swarm.analysis.verdicts import Evidence, Study, judge
from fe_swarm.front import inner


@dataclass(frozen=True)
class Packed(fs.Vicsek):
    packed: float = 4.0
    table: tuple = field(default=(), repr=False)


@dataclass(frozen=True)
class Named(fs.Vicsek):
    def __repr__(self):
        return "mine"


class WithASource(fs.Vicsek):
    def source(self):
        return "a paper"


GRID = fs.Gridded(np.ones((2, 3)), [0, 1], [0, 1, 2])


@pytest.mark.parametrize(
    ("thing", "shown"),
    [
        (fs.Vicsek(0.2), "Vicsek(noise=0.2)"),
        (fs.Vicsek(np.float64(0.2), k0=1), "Vicsek(noise=0.2, k0=1)"),
        (fs.Repulsion(0.2, mobility=1), "Repulsion(noise=0.2, mobility=1)"),
        (fs.PTWA(1, 2), "PTWA(lambda_=1, alpha=2)"),
        (fs.Jump(law=lambda theta: 1 + np.cos(theta)), "Jump(law=<lambda>)"),
        (fs.Rule(noise=lambda rho: 0.2 + rho, spin=1), "Rule(noise=<lambda>, spin=1)"),
        (fs.Rule(ufl.tanh, 0.2), "Rule(turning=<function tanh>, noise=0.2)"),
        (
            fs.Vicsek(0.2, steering=[lambda x: x[1], 0], speed=2, toward={"boundary": "exit"}),
            "Vicsek(noise=0.2, speed=2, steering=[<lambda>, 0], toward={'boundary': 'exit'})",
        ),
        (fs.Vicsek(1, potential=functools.partial(np.sum)), "Vicsek(noise=1, potential=<partial>)"),
        (fs.Vicsek(1, potential=GRID), f"Vicsek(noise=1, potential={GRID!r})"),
        (Packed(0.2, 3.0, (1, 2)), "Packed(noise=0.2, packed=3.0)"),
        (Named(0.2), "mine"),
        (WithASource(0.2), "WithASource(noise=0.2)"),
        (fs.Fixed(), "Fixed()"),
        (fs.Fixed(rho=0, omega=np.array([1, 0])), "Fixed(rho=0, omega=[1, 0])"),
        (fs.Anchor(angle=lambda x, t: t), "Anchor(angle=<lambda>)"),
        (fs.Observer(), "<Observer: every=None>"),
        (fs.Save("mill"), "Save(path='mill')"),
        (fs.Save("mill", 0.5, resume=True), "Save(path='mill', every=0.5, resume=True)"),
        (
            fs.Mode(-0.25, np.float64(1.5), 0.00123, None),
            "<Mode: growth -0.25, frequency 1.5, error 0.001>",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_object_shows_what_it_was_given(thing, shown):
    assert repr(thing) == shown


def test_dolfinx_data_are_not_spelled_out():
    c = dolfinx.fem.Function(dolfinx.fem.functionspace(fs.rectangle(1, 1, h=1).mesh, ("P", 1)))
    assert repr(fs.Fixed(c, 2 * c)) == "Fixed(rho=<Function>, theta=<UFL expression>)"


def test_a_domain_shows_its_size_and_names_without_distributing_its_mesh():
    room = fs.rectangle(2, 1, h=0.5)
    assert repr(room) == (
        "<Domain: 2D, 16 triangle cells in [0, 2] × [0, 1]; boundaries: left, right, bottom, top>"
    )
    assert "mesh" not in vars(inner(room))
    assert "in [0, 3e-06] × [0, 1e-06], periodic" in repr(
        fs.rectangle(3e-6, 1e-6, h=1e-6, periodic="x")
    )


@pytest.mark.parametrize(
    ("kind", "options", "shown"),
    [
        (fs.Macro, {"degree": 0}, "degree=0"),
        (fs.Macro, {"epsilon": 0.1, "runs": 2}, "degree=1, epsilon=0.1, runs=2"),
        (fs.Kinetic, {"epsilon": 0.1, "directions": 32}, "degree=1, epsilon=0.1, directions=32"),
        (fs.Particles, {"count": 9, "epsilon": 1, "radius": 0.2}, "count=9, epsilon=1, radius=0.2"),
    ],
)
def test_a_level_shows_its_problem_without_a_communicator(kind, options, shown, monkeypatch):
    level = kind(fs.rectangle(2, 1, h=0.5), fs.Vicsek(0.2), fs.Initial(theta=0), **options)
    level.run(0.01)
    with monkeypatch.context() as patch:
        for owner in (inner(level), inner(level.domain)):
            patch.setattr(owner, "comm", None)
        text, arena = repr(level), repr(level.domain)
    head = f"<{kind.__name__} of Vicsek(noise=0.2) at t = 0.01, on 16 cells in 2D"
    assert text == f"{head}; {shown}>"
    assert "16 triangle cells" in arena


def test_findings_show_their_numbers():
    assert repr(fs.Jump(np.pi / 2, "uniform").gci(3)).startswith("<GCI in 3D: c1 = 0.5, c2 = ")
    found = judge(Study(0.02, 2, 0.1, False, False), Evidence(0.003, 0.001), {})
    assert repr(found) == str(found)
    assert "converged" in repr(found)


def test_the_reprs_that_results_and_commands_rely_on_stay():
    assert repr(GRID) == "<Gridded 14fd721980a4: 2 in x, 3 in y>"
    listed = fs.Modes(None, 0.0, (fs.Mode(-0.25, 1.5, 0.001, None),))
    assert " ".join(repr(listed).split()) == "mode growth frequency error 1 -0.25 1.5 0.001"
