"""The generated kernels of the diffusion step, against DOLFINx's own assembly of its forms."""

import dolfinx
import numpy as np
import pytest
import scipy.sparse
from helpers import waves_start

import fe_swarm as fs
from fe_swarm.cg.assembly import Cells, Projection, Vector
from fe_swarm.cg.sparse import Matrix, Pattern
from fe_swarm.compiling.compiler import compile_form

SOHR = fs.Repulsion(0.2, mobility=0.5, k0=0.125)
UNEVEN = fs.Rule(noise=lambda rho: 0.3 / (1 + 0.1 * rho), mobility=0.3, k0=0.05)
long = pytest.mark.long


@pytest.mark.long
@pytest.mark.parametrize(
    ("domain", "model", "degree"),
    [
        (lambda: fs.rectangle(1, 1, h=0.05), SOHR, 1),
        pytest.param(lambda: fs.annulus(1, 2, h=0.2), UNEVEN, 2, marks=long),
        pytest.param(lambda: fs.disk(1, h=0.2, cell="quadrilateral"), SOHR, 3, marks=long),
        pytest.param(lambda: fs.rectangle(1, 1, h=0.1, periodic="x"), SOHR, 0, marks=long),
        pytest.param(lambda: fs.box(1, 1, 1, h=0.25), SOHR, 2, marks=long),
    ],
)
def test_every_form_is_assembled_as_dolfinx_does(domain, model, degree):
    domain, random = domain(), np.random.default_rng(0)
    start = fs.Initial(omega=[1, 2, 3][: domain.dim])
    flow = fs.Macro(domain, model, start, {domain.boundaries[-1]: "fixed"}, degree=degree)._inner
    f, space = flow.integrator.diffusion.forms, flow.space
    rho, m = f.unknowns.values()
    for function in (f.q, *vars(rho).values(), *vars(m).values()):
        if isinstance(function, dolfinx.fem.Function):
            function.x.array[:] = random.uniform(-0.2, 1, function.x.array.size)
    dofmap = f.scalars.dofmap
    cells = Cells(space, dofmap.list)
    pattern = Pattern(cells, dofmap)

    def theirs(form):
        return dolfinx.fem.assemble_vector(compile_form(form, space.comm)).array

    def assert_close(found, expected):
        assert np.abs(found.ravel() - expected.ravel()).max() < 1e-12 * np.abs(expected).max()

    for form in filter(
        lambda form: form is not None, (m.drifts["density"], m.implicit.moments, m.wind)
    ):
        expected = theirs(form)
        found = np.zeros(len(expected))
        Vector(cells, form).add(2, found)
        assert_close(found, 2 * expected)
    for form, size in ((rho.implicit.stiffness, 1), (m.implicit.stiffness, domain.dim)):
        matrix = dolfinx.fem.assemble_matrix(compile_form(form, space.comm)).to_scipy()
        ours, x = Matrix(pattern, form, size), random.normal(size=matrix.shape[1])
        ours.multiply(x, found := np.empty(len(x)))
        assert_close(found, matrix @ x)
        assert_close(ours.diagonal, scipy.sparse.csr_array(matrix).diagonal())
    moments = theirs(f.change).reshape(len(space.cells), -1, domain.dim + 1)
    assert_close(Projection(cells, f.change)(), space.solve_mass(moments))


def test_slanted_walls_take_few_iterations_and_match_a_direct_solver():
    flows = [
        fs.Macro(fs.disk(3, h=0.2, order=1), fs.Vicsek(0.2, k0=0.02), waves_start(), petsc=petsc)
        for petsc in (None, {"ksp_type": "preonly", "pc_type": "lu"})
    ]
    for flow in flows:
        flow.run(0.3)
    assert (
        flows[0]._inner.integrator.diffusion.unknowns["momentum"].implicit.solver.iterations <= 12
    )
    assert fs.compare(*flows).rho < 1e-7


@long
def test_a_multigrid_hierarchy_that_fails_is_made_anew():
    from fe_swarm.cg.linear import AssembledSystem

    hole = {"centre": (1.5, 1), "radius": 0.12, "name": "post"}
    domain = fs.polygon([(0, 0), (4, 0), (4, 2), (0, 2)], holes=[hole], h={"default": 0.1})
    flow = fs.Macro(domain, SOHR, fs.Initial(theta=0))._inner
    f, random = flow.integrator.diffusion.forms.unknowns["density"], np.random.default_rng(0)
    system = AssembledSystem("density", *f.implicit[:2], flow.comm, {})
    right = random.normal(size=f.value.x.array.size)
    for rho in (1e-6, 1):
        f.value.x.array[:] = rho
        system.outdate()
        system.take(1, 1e4)
        found = system.solver.solve(right, 0)
    matrix = dolfinx.fem.assemble_matrix(compile_form(sum(f.implicit[:2]), flow.comm)).to_scipy()
    assert matrix @ found == pytest.approx(right, abs=1e-8)
