"""The fused kernels against DOLFINx's assembly."""

from dataclasses import replace
from unittest import mock

from helpers import waves_start
from timing import fastest, flow, row, stepper, unstructured

import fe_swarm as fs
from fe_swarm.compiling import compiler
from fe_swarm.dg.runge_kutta import METHODS


def best_assembled(domain, degree):
    """The ufl backend with whichever compiler flags make it fastest."""
    own, flows = compiler.target(), []
    for flags in (own.flags, ("-O2",), ("-O3", "-march=native", "-ffast-math")):
        with mock.patch.object(compiler, "target", lambda flags=flags: replace(own, flags=flags)):
            flows.append(flow(domain, degree=degree, backend="ufl"))
    return flows[fastest(*map(stepper, flows), rounds=2).argmin()]


def run(details):
    domain = fs.Domain(unstructured(100_000))
    cells = len(domain._inner.data.cells)
    details += [
        "| Degree | fused | `ufl` | of which the residual's assembly |",
        "|---|---|---|---|",
    ]
    for degree, target in enumerate(("≥ 8", "≥ 4", "≥ 4", "≥ 3")):
        assembled, fused = best_assembled(domain, degree), flow(domain, degree=degree)
        backend, stages = (
            assembled._inner.integrator.stages.backend,
            len(METHODS[degree + 1].weights),
        )
        slow, fast, residual = fastest(
            stepper(assembled),
            stepper(fused, 3),
            lambda b=backend: b._assemble(b._form, b._residual),
            rounds=3,
        ) / [stages, 3 * stages, 1]
        row(f"SOH step, degree {degree}, fused", "`ufl` backend, speed-up", slow / fast, target)
        details.append(
            f"| {degree} | "
            + " | ".join(f"{1e9 * t / cells:.0f}" for t in (fast, slow, residual))
            + " |"
        )
    details += ["", "Nanoseconds for each triangle and Runge–Kutta stage.", ""]

    sohr = fs.Repulsion(0.2, mobility=0.5, alpha=1, k0=0.125)
    for degree, target in ((1, "≤ 2"), (2, None)):
        flows = [
            flow(domain, m, degree=degree, backend=b)
            for m, b in ((None, "ufl"), (sohr, "ufl"), (sohr, "fused"))
        ]
        # Each call takes two SOHR steps, with one diffusion between them.
        soh, *others = fastest(*map(stepper, flows), rounds=4) / [1, 2, 2]
        for backend, seconds in zip(("`ufl`", "fused"), others, strict=True):
            row(
                f"SOHR step, degree {degree}, {backend}",
                "SOH step, `ufl` backend, time",
                seconds / soh,
                target,
            )

    small = fs.Domain(unstructured(10_000))
    gases = [
        fs.Kinetic(small, fs.Jump(0.2), fs.Initial(theta=1), epsilon=0.1, backend=b)
        for b in ("ufl", "fused")
    ]
    slow, fast = fastest(*map(stepper, gases), rounds=3)
    row("Kinetic BGK step, fused", "`ufl` backend, speed-up", slow / fast)

    for epsilon in (0.1, 0.001):
        gases = [
            fs.Kinetic(small, model, waves_start(), epsilon=epsilon)
            for model in (fs.Jump(0.2), fs.Vicsek(0.2))
        ]
        jumps, turns = fastest(*map(stepper, gases), rounds=20)
        row(f"Fokker–Planck step, ε = {epsilon}", "BGK step, time", turns / jumps, "≤ 1.4")
