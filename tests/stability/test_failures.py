"""What goes wrong inside PETSc, MUMPS or SLEPc is reported as what it is."""

from contextlib import contextmanager
from unittest import mock

import pytest
from petsc4py import PETSc

import fe_swarm as fs
from fe_swarm.stability import newton, spectrum, study

pytestmark = pytest.mark.long


def mill(**model):
    guess = fs.Initial(rho=1, omega=lambda x: [-x[1], x[0]])
    return fs.Macro(fs.annulus(1, 2, h=0.25), fs.Vicsek(0.3, **model), guess, degree=2)


@contextmanager
def little_memory():
    """MUMPS gets one megabyte."""
    PETSc.Options()["mat_mumps_icntl_23"] = PETSc.Options()["st_mat_mumps_icntl_23"] = 1
    try:
        yield
    finally:
        del PETSc.Options()["mat_mumps_icntl_23"], PETSc.Options()["st_mat_mumps_icntl_23"]


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
@pytest.mark.parametrize("callback", ["_rates", "_jacobian", "_shorten"])
def test_an_interrupt_in_newtons_method_stays_one(callback, error):
    with mock.patch.object(newton._Newton, callback, side_effect=error), pytest.raises(error):
        fs.steady(mill())


def test_factors_that_do_not_fit_are_no_lack_of_a_steady_state():
    with little_memory(), pytest.raises(fs.RunError, match=r"MUMPS.* in Newton's method.* memory"):
        fs.steady(mill())


def test_nor_of_modes():
    state = study._Steady(mill())
    found = spectrum.Spectrum(*state.system.matrices(), [], state.system.comm, {})
    with little_memory(), pytest.raises(fs.RunError, match=r"MUMPS.* search for modes.* memory"):
        found.nearest(1j, 2)


def test_nor_of_a_way_to_the_goal():
    model = fs.Vicsek(0.2, toward={"boundary": "right"})
    with little_memory(), pytest.raises(fs.RunError, match=r"MUMPS.* shortest way.* memory"):
        fs.Macro(fs.rectangle(1, 1, h=0.01), model, fs.Initial(1, 0))
