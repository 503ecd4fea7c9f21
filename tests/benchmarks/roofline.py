"""How near each kernel comes to this core's measured arithmetic and memory limits."""

import math
from unittest import mock

import numpy as np
from timing import fastest, flow, stepper, unstructured

import fe_swarm as fs
from fe_swarm.cg.linear import LinearSolver
from fe_swarm.compiling.compiler import load_library, target
from fe_swarm.compiling.kernels import aligned, bind
from fe_swarm.dg.fused import programs
from fe_swarm.dg.runge_kutta import METHODS

PROBES = """
typedef double vec __attribute__((vector_size(%d)));
void arithmetic(vec *x, long n) {
  vec a[12], factor = x[12], term = x[13];
  for (int k = 0; k < 12; k++) a[k] = x[k];
  while (n--) for (int k = 0; k < 12; k++) a[k] = a[k] * factor + term;
  for (int k = 0; k < 12; k++) x[k] = a[k];
}
void memory(double *restrict a, const double *b, const double *c, long n) {
  for (long i = 0; i < n; i++) a[i] = b[i] + 3 * c[i];
}
"""


def limits():
    """Operations and bytes a second."""
    lanes, n = target().lanes, 2 * 10**7
    library = load_library(PROBES % (8 * lanes))
    x, arrays = aligned(14, lanes), [np.ones(n) for _ in range(3)]
    times = fastest(
        lambda: bind(library.arithmetic)(x, n), lambda: bind(library.memory)(*arrays, n)
    )
    return np.array([24 * lanes * n, 24 * n]) / times


def matrix_operations(cell, components):
    """Two for each entry that the kernel multiplies by."""
    volume = np.count_nonzero(cell.values.round(12)) + cell.stiffness.size + 4 * len(cell.points)
    return 2 * components * (volume * (len(cell.nodes) > 1) + 2 * cell.trace.size + cell.lift.size)


def macro_stage(domain, degree):
    level = flow(domain, degree=degree)
    cell, stages = level._inner.space.reference, len(METHODS[degree + 1].weights)
    made = programs(level._inner.scheme, level._inner.equations.system)
    cost = {name: program.operations for name, program in made.items()}
    nodes, facet_points = len(cell.nodes), cell.lift.size // len(cell.nodes)
    operations = (
        matrix_operations(cell, 3)
        + facet_points * cost["facet_flux"]
        + nodes * (cost["advance"] + cost["restore"])
    )
    if degree:
        operations += (
            len(cell.points) * cost["volume_flux"]
            + facet_points * cost["roughness"]
            + cost["flattening"]
        )
    traffic = 24 * nodes * (3 - 1 / stages) + 32 + 4 * cell.facet_nodes.size
    return fastest(stepper(level))[0] / stages / len(domain._inner.data.cells), operations, traffic


def sohr_step(domain, degree, stage):
    """Two transport steps, and the diffusion between them, of which only the solves are counted."""
    level = flow(domain, fs.Repulsion(0.2, mobility=0.1, k0=0.01), degree=degree)
    solve, work = LinearSolver.solve, np.zeros(2)

    pattern = level._inner.integrator.diffusion.pattern

    def counted(solver, right, *others):
        found = solve(solver, right, *others)
        entries, size = pattern.size, len(right) // pattern.nodes
        # A product, then 15 operations and 13 reads or writes for each unknown.
        each = 2 * entries * size + 15 * len(right), 12 * entries + 104 * len(right)
        work[:] += (solver.iterations + 1) * np.array(each)
        return found

    seconds = fastest(stepper(level), rounds=5)[0]
    with mock.patch.object(LinearSolver, "solve", counted):
        stepper(level)()
    cells, stages = len(domain._inner.data.cells), 2 * len(METHODS[degree + 1].weights)
    return seconds / cells, *(work / cells + stages * np.array(stage[1:]))


def kinetic_stage(domain):
    gas = fs.Kinetic(domain, fs.Jump(0.2), fs.Initial(theta=1), epsilon=1)
    seconds = fastest(
        lambda: gas._inner._backend.stage(
            1e-4, 0.5, gas._inner._f, gas._inner._f, *gas._inner._spare[:2]
        )
    )[0]
    return (
        seconds / gas._inner._f[:, 0].size,
        matrix_operations(gas._inner.space.reference, 1) + 60,
        72,
    )


def neighbour_sums():
    count, radius = 10**6, math.sqrt(80 / math.pi / 10**6)
    domain = fs.rectangle(1, 1, h=0.02, periodic="xy")
    agents = fs.Particles(
        domain, fs.Vicsek(0.2), fs.Initial(theta=1), count=count, radius=radius, epsilon=1
    )
    dynamics, swarm = agents._inner.dynamics, agents._inner.swarms[0]
    both, sort = fastest(lambda: dynamics.sense(swarm), lambda: dynamics.bins.sort(swarm)) / count
    # The least work is to test the neighbours themselves; the kernel tests a few more.
    return {
        "Neighbour sums, per particle": (both - sort, 10 * 80, 52),
        "Sort, per particle": (sort, 0, 116),
    }


def run(details):
    peak, domain = limits(), fs.Domain(unstructured(500_000))
    kernels = {
        f"SOH stage, degree {degree}, per cell": macro_stage(domain, degree) for degree in range(4)
    }
    for degree in (1, 2):
        stage = kernels[f"SOH stage, degree {degree}, per cell"]
        box = fs.rectangle(10, 10, h=0.1, periodic="xy")
        kernels[f"SOHR step, degree {degree}, per cell"] = sohr_step(box, degree, stage)
    kernels["Kinetic stage, per cell and direction"] = kinetic_stage(
        fs.Domain(unstructured(100_000))
    )
    details += [
        f"One core reached {peak[0] / 1e9:.0f} GFLOP/s and {peak[1] / 1e9:.0f} GB/s.",
        "",
        "| Kernel | ns | Operations | Bytes | Of arithmetic limit | Of memory limit |",
        "|---|---|---|---|---|---|",
    ]
    for name, (seconds, *work) in (kernels | neighbour_sums()).items():
        shares = " | ".join(f"{share:.0%}" for share in np.array(work) / seconds / peak)
        details.append(
            f"| {name} | {seconds * 1e9:.1f} | {work[0]:.0f} | {work[1]:.0f} | {shares} |"
        )
    details.append("")
