"""PETSc does every implicit solve, and the options reach each."""

from unittest import mock

import pytest
from helpers import python, waves_start

import fe_swarm as fs
from fe_swarm.case.schema import MacroTable, ParticlesTable, check
from fe_swarm.cg.linear import LinearSolver

SOHR = fs.Repulsion(0.2, mobility=0.5, alpha=1, k0=0.125)


def square():
    return fs.rectangle(10, 10, h=1, periodic="xy")


def diffusing(petsc):
    (flow := fs.Macro(square(), SOHR, waves_start(), petsc=petsc)).run(0.3)
    return flow.snapshot()


def aligning(petsc):
    flow = fs.Kinetic(square(), fs.Vicsek(0.2), waves_start(), epsilon=0.2, radius=1, petsc=petsc)
    flow.run(0.3)
    return flow.snapshot()


def heading_out(petsc):
    model, room = fs.Vicsek(0.2, toward="top"), fs.rectangle(1, 1, h=0.25)
    (flow := fs.Macro(room, model, fs.Initial(theta=1), {"top": "exit"}, petsc=petsc)).run(0.1)
    return flow.snapshot()


def walking_out(petsc):
    model, room = fs.Vicsek(0.2, toward="top"), fs.rectangle(1, 1, h=0.25)
    scales = {"count": 500, "radius": 0.1, "epsilon": 0.1}
    flow = fs.Particles(room, model, fs.Initial(theta=1), {"top": "exit"}, **scales, petsc=petsc)
    flow.run(0.1)
    return flow.snapshot()


def mill(petsc):
    model = fs.Vicsek(0.2)
    start = fs.reference.mill(model.coefficients())
    return fs.Macro(fs.annulus(1, 2, h=0.25), model, start, degree=2, petsc=petsc)


def steady(petsc):
    return fs.steady(mill(petsc))


def modes(petsc):
    return fs.modes(mill(petsc), near=0.5, count=1).state


SOLVES = [
    ("", diffusing),
    ("projection_", diffusing),
    *(
        pytest.param(*case, marks=pytest.mark.long)
        for case in (
            ("", aligning),
            ("projection_", aligning),
            ("way_", heading_out),
            ("way_", walking_out),
            ("newton_", steady),
            ("modes_", modes),
        )
    ),
]


@pytest.mark.parametrize(("prefix", "solve"), SOLVES)
def test_options_reach_the_solve_that_their_prefix_names(prefix, solve):
    with pytest.raises(fs.InputError, match=r"PETSc refused.*jacobbi"):
        solve({f"{prefix}pc_type": "jacobbi"})
    direct = {f"{prefix}ksp_type": "preonly", f"{prefix}pc_type": "lu"}
    with pytest.warns(UserWarning, match=f"did not use the option '{prefix}ksp_rtoll'"):
        found = solve(direct | {f"{prefix}ksp_rtoll": 1})
    assert fs.compare(found, solve(None)).rho < (1e-4 if prefix == "projection_" else 1e-7)
    assert check("macro", MacroTable, {"petsc": direct})["petsc"] == direct


@pytest.mark.long
@pytest.mark.parametrize(
    ("prefix", "solve"), [("way_", heading_out), ("newton_", steady), ("modes_", modes)]
)
def test_options_that_make_a_direct_solve_inexact_are_refused(prefix, solve):
    with pytest.raises(fs.InputError, match=f"{prefix}pc_type.*left a relative residual"):
        solve({f"{prefix}pc_type": "jacobi"})


@pytest.mark.long
def test_a_solver_that_fails_leaves_nothing_behind_for_the_next():
    script = """
from core.test_petsc import *
with pytest.raises(fs.InputError):
    modes({"modes_ksp_type": "gmres", "modes_pc_type": "bjacobi", "modes_ksp_max_it": 5})
modes(None)
"""
    assert "ERROR" not in python("-c", script, ranks=2).stderr


@pytest.mark.long
def test_an_iterative_solver_finds_the_same_way():
    found = heading_out({"way_ksp_type": "gmres", "way_pc_type": "gamg"})
    assert fs.compare(found, heading_out(None)).rho < 1e-7


def test_the_default_solves_are_petscs_conjugate_gradients():
    solvers, solve = [], LinearSolver.solve

    def noted(solver, *arguments):
        solvers.append(solver)
        return solve(solver, *arguments)

    with mock.patch.object(LinearSolver, "solve", noted):
        diffusing(None)
    assert len(set(solvers)) == 4  # a projection and a step, for each of the two unknowns
    assert {solver._ksp.getType() for solver in solvers} == {"cg"}
    assert min(solver._ksp.getIterationNumber() for solver in solvers) > 0


@pytest.mark.parametrize("key", ["way_pc_type", "newton_pc_type", "pc_type", "projection_pc_type"])
def test_options_for_a_solve_that_the_problem_lacks_are_not_ignored_in_silence(key):
    with pytest.warns(UserWarning, match=f"no effect.*nothing uses {key}"):
        fs.Kinetic(square(), fs.Jump(0.2), waves_start(), epsilon=1, petsc={key: "lu"})


def test_nor_are_those_for_solves_that_agents_never_have():
    table = {"count": 100, "radius": 1, "epsilon": 1, "petsc": {"pc_type": "lu"}}
    options = check("particles", ParticlesTable, table)
    with pytest.warns(UserWarning, match="among particles, nothing uses pc_type"):
        fs.Particles(square(), fs.Vicsek(0.2), waves_start(), **options)
