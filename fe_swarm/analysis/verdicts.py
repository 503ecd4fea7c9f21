"""Turns the changes under refinement and under a perturbation into a verdict, and advice."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

PERTURBATION = 0.001
"""The turn that tests a flow's sensitivity, in radians."""
AMPLIFIED = 10 * PERTURBATION
"""A stable flow changes its density by about as much as the perturbation."""
_FAR = 0.1
"""Two meshes that differ by more are too coarse for Richardson's estimate to be sharp."""


class Study(NamedTuple):
    """What the field's verdict and those of the measures have in common."""

    tolerance: float
    order: float
    h: float
    collides: bool
    """Whether much of the swarm goes through collisions whose width the mesh sets."""
    statistical: bool
    """Whether the fields are already a time average or an ensemble's mean."""
    on_surface: bool = False


class Evidence(NamedTuple):
    """Relative changes of one quantity."""

    refined: float
    perturbed: float
    noise: float = 0.0
    """The standard error of a mean."""

    def error(self, study: Study) -> float:
        """Richardson's, for the coarser mesh. Two densities of one mass differ by 2 at most."""
        return min(2.0, math.hypot(self.refined / (1 - 2**-study.order), self.noise))

    def is_unstable(self, study: Study) -> bool:
        return self.perturbed > max(study.tolerance, AMPLIFIED) or self.noise > study.tolerance

    def is_unsettled(self, study: Study) -> bool:
        """A finer mesh brings out new detail, so that its jumps fall more slowly than a shock's."""
        return study.collides and study.order < 0.9 and self.refined > max(study.tolerance, _FAR)

    def verdict(self, study: Study) -> str:
        if self.is_unstable(study) or self.is_unsettled(study):
            return "sensitive"
        return "converged" if self.error(study) <= study.tolerance else "unresolved"


@dataclass(frozen=True)
class Estimate:
    """One of the user's measures: its `value` on the given mesh, and on the `finer` one."""

    verdict: str
    value: float
    finer: float
    error: float
    sensitivity: float


def estimate(study: Study, value: float, perturbed: float, finer: float) -> Estimate:
    size = max(abs(value), abs(finer), abs(perturbed)) or 1.0
    found = Evidence(abs(finer - value) / size, abs(perturbed - value) / size)
    return Estimate(found.verdict(study), value, finer, found.error(study), found.perturbed)


@dataclass(frozen=True)
class Check:
    """What `check` found. Printing it gives the verdict and the advice.

    Attributes:
        verdict: "converged" if the error is within the tolerance, "unresolved" if a finer mesh is
            needed, and "sensitive" if no mesh would settle the answer.
        error: The estimated relative L1 error in density, on the mesh as given.
        sensitivity: The relative L1 change in density when the initial directions turn by 0.001
            radians.
        order: The power of h at which the error falls.
        h: The mean cell size that should meet the tolerance if the verdict is "unresolved", and
            otherwise None.
        advice: What to do next, in words.
        measures: The findings for each of your measures, by name. Each has a `verdict`, its `value`
            on the given mesh and on the `finer` one, and an `error` and a `sensitivity` that are
            relative to the value.
    """

    verdict: str
    error: float
    sensitivity: float
    order: float
    h: float | None
    advice: str
    measures: Mapping[str, Estimate]

    def __repr__(self) -> str:
        """A notebook shows this, and the advice is what the reader needs."""
        return str(self)

    def __str__(self) -> str:
        rows = [
            f"verdict      {self.verdict}",
            f"error        {self.error:.3g}",
            f"sensitivity  {self.sensitivity:.3g}",
            f"advice       {self.advice}",
        ]
        rows += [
            f"{name}: {m.verdict}; {m.value:.6g}, and {m.finer:.6g} on the finer mesh; "
            f"error {m.error:.3g}, sensitivity {m.sensitivity:.3g}"
            for name, m in self.measures.items()
        ]
        return "\n".join(rows)


def judge(study: Study, field: Evidence, measures: Mapping[str, Estimate]) -> Check:
    verdict, error, needed = field.verdict(study), field.error(study), None
    if verdict == "converged":
        advice = f"This mesh solves the equations to within {study.tolerance:g}."
    elif verdict == "unresolved":
        factor = (error / study.tolerance) ** (1 / study.order)
        needed, times = study.h / factor, math.ceil(math.log2(factor))
        other = "" if study.on_surface else f"or add {times} to refine, "
        advice = f"Use h = {needed:.2g} in place of {study.h:.2g}, {other}and check again."
        if field.refined > _FAR:
            advice += " The two meshes are so far apart that this h is only a guess."
    else:
        advice = _remedy(study, field)
    if study.on_surface:
        advice += (
            " The surface is taken as its cells give it. To test its shape too, run with a "
            "smaller h and compare."
        )
    return Check(verdict, error, field.perturbed, study.order, needed, advice, measures)


def _remedy(study: Study, field: Evidence) -> str:
    means = (
        "average for longer, or over more runs"
        if study.statistical
        else "use time averages (average_from) or an ensemble (runs)"
    )
    if field.is_unstable(study):
        cause = "flow depends on the least change"
        if study.statistical:
            cause = f"mean is still uncertain by {max(field.noise, field.perturbed):.2g}"
        return f"The {cause}, which no mesh mends: {means}."
    return (
        f"Halving h changes the density by {field.refined:.0%} and brings out new detail, since "
        f"the mesh sets the width of the collisions. Give the agents' epsilon, or {means}."
    )
