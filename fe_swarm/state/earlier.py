"""The state of an earlier run, in whichever form the level that starts from it can hold."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.barriers import vertex_numbers
from fe_swarm.domain.locate import locate_from_other_mesh
from fe_swarm.errors import InputError, warn
from fe_swarm.state.detail import Parts, parts_of
from fe_swarm.state.element import basis
from fe_swarm.state.frame import Frame
from fe_swarm.state.levels import level_of
from fe_swarm.state.local import Local
from fe_swarm.state.means import moments_of
from fe_swarm.state.nematic import has_axis

type Order = Callable[[Array], Array | float]
"""c1 at given densities."""
_GRAINY = 0.3
"""The relative counting noise of about five agents to a vertex."""


class EarlierSwarm(NamedTuple):
    """One run's agents, a column each, in the order in which they appeared."""

    x: Array
    heading: Array
    curvature: Array
    number: Array
    born: int
    """How many agents the run has had."""


class Earlier:
    """`whole` has every cell. `parts` are the level's checkpoint, which holds f or the agents.

    Points are columns: `x` has shape (dim, n).
    """

    def __init__(self, whole: Frame, parts: Sequence[Mapping[str, Array]] | None) -> None:
        self._whole, self._mesh = whole, whole.mesh
        self.origin, self._level = whole.origin, level_of(whole.origin)
        self._f: dict[int, Array] = {}
        """The f for each number of directions: shape (cells, nodes, directions).

        The first is the run's.
        """
        self.populations = {
            name: Earlier(frame, list(parts_of(name, parts or [])))
            for name, frame in whole.populations.items()
        }
        each = list(self.populations.values())
        self.swarms: list[EarlierSwarm] = (
            _joined([part.swarms for part in each]) if each else _swarms(parts or [])
        )
        self.has_given_agents = self._level.is_measured and bool(self.swarms)
        """Whether the agents are a user's own, and not those of a run."""
        if each and (count := max(part.directions or 0 for part in each)):
            self._f[count] = np.sum([part.nodal_distribution(count) for part in each], axis=0)
        elif parts and self._level.has_distribution:
            order = np.argsort(np.concatenate([part["cells"] for part in parts]))
            f = np.concatenate([part["f"] for part in parts])[order]
            self._f[f.shape[2]] = f

    @property
    def densest(self) -> float:
        return float(self._whole.fields["rho"].max())

    def rho(self, x: Array) -> Array:
        return self._whole.evaluate(*self._locate(x))["rho"].clip(min=0)

    def omega(self, x: Array) -> Array:
        return self._whole.evaluate(*self._locate(x))["omega"].T

    def conserved(self, x: Array, order: Order | None) -> Array:
        """The macroscopic unknowns ρ and m, shape (n, 1 + dim). Agents have m = ρ⟨ω⟩/c1.

        Without that `order`, they are taken to be in equilibrium.
        """
        fields = self._whole.fields
        if "coherence" in fields:
            length = fields["coherence"] / np.linalg.norm(fields["omega"], axis=2).clip(min=1e-300)
        elif order is None:
            length = np.ones_like(fields["rho"])
        else:
            length = np.sqrt(1 - fields["temperature"].clip(max=1)) / order(fields["rho"])
        rho = fields["rho"][..., None]
        return self._at(np.concatenate([rho, rho * length[..., None] * fields["omega"]], axis=2), x)

    def coherence(self, x: Array, order: Order) -> Array:
        """The share of the agents that are in equilibrium, if the rest head anywhere."""
        q = self.conserved(x, order)
        return (np.linalg.norm(q[:, 1:], axis=1) / q[:, 0].clip(min=1e-300)).clip(max=1)

    def with_order(self, local: Local, as_rods: bool = False) -> Local:
        """Its state `local` with the length of the mean heading, if the earlier run has kept that.

        Rods that go on from rods are in equilibrium about their axis.
        """
        fields, x = self._whole.fields, local.x
        if as_rods and has_axis(fields):
            return local.heading(self._whole.evaluate(*self._locate(x))["director"].T)
        moments = moments_of(fields)
        moments[..., 1:] *= np.asarray(self._whole.c1)[..., None]
        if not np.isfinite(moments).all():
            return local
        q = self._at(moments, x)
        found = (np.linalg.norm(q[:, 1:], axis=1) / q[:, 0].clip(min=1e-300)).clip(max=1)
        return local._replace(order=found)

    @property
    def directions(self) -> int | None:
        """How many a kinetic run had, if its f is known."""
        return next(iter(self._f), None) if self._level.has_distribution else None

    def distribution(self, x: Array, count: int) -> Array | None:
        """f at `count` evenly spaced directions, shape (n, count); None if it is not known."""
        self._require_dimension(x)
        if not (self.directions or self.swarms):
            return None
        return self._at(self.nodal_distribution(count), x).clip(min=0)

    def nodal_distribution(self, count: int) -> Array:
        if count not in self._f:
            own = self.directions
            self._f[count] = _resampled(self._f[own], count) if own else self._histograms(count)
        return self._f[count]

    def warn_if_mass_differs(self, mass: float) -> None:
        change = mass / self._whole.diagnostics()["mass"] - 1
        if abs(change) > 1e-3:
            warn(
                f"this run starts with {abs(change):.2%} {'more' if change > 0 else 'less'} mass "
                "than the earlier one had: its mesh covers another area, or does not resolve "
                "that state"
            )

    def warn_if_incomplete(self, as_rods: bool) -> None:
        if self._level.detail and not (self.swarms or self.directions):
            lost = self._level.detail
            kept = "axis" if as_rods and has_axis(self._whole.fields) else "mean heading"
            warn(
                f"the earlier run no longer has {lost} at t = {self._whole.time:g}, so only its "
                f"density and {kept} carry over. Start from a result's last time, or call "
                "as_initial() before a large run goes on"
            )

    def warn_if_grainy(self) -> None:
        if self._level.is_measured and (noise := _counting_noise(self._whole)) > _GRAINY:
            warn(
                "there are too few agents to a cell for a continuum: counting noise is "
                f"{noise:.0%} of the initial density, and the run takes it as real. Take the "
                "agents' fields on a coarser mesh, and start from those"
            )

    def _require_dimension(self, x: Array) -> None:
        if len(x) != self._mesh.dim:
            raise InputError(f"the earlier result is {self._mesh.dim}D, and this mesh {len(x)}D")

    def _locate(self, x: Array) -> tuple[Array, Array]:
        self._require_dimension(x)
        return locate_from_other_mesh(self._mesh, x, "the earlier result")

    def _at(self, nodal: Array, x: Array) -> Array:
        cells, reference = self._locate(x)
        shapes = basis(self._mesh.cell_type, self._whole.degree, reference)
        values = np.zeros((len(cells), nodal.shape[2]))
        for node, shape in enumerate(shapes.T):
            values += shape[:, None] * nodal[cells, node]
        return values

    def _histograms(self, count: int) -> Array:
        """Each agent is shared among its cell's vertices and the two nearest directions."""
        vertices, fields = vertex_numbers(self._mesh), self._whole.fields
        counts = np.zeros((vertices.max() + 1, count))

        def add(rows: Array, weights: Array, headings: Array) -> None:
            below, beyond = np.divmod(np.arctan2(*headings[::-1]) * count / (2 * math.pi), 1)
            np.add.at(counts, (rows, below.astype(int) % count), weights * (1 - beyond))
            np.add.at(counts, (rows, (below.astype(int) + 1) % count), weights * beyond)

        # Only the first run's agents may have been saved, and they can miss a thin place.
        add(vertices, np.full(vertices.shape, 1e-12), np.moveaxis(fields["omega"], 2, 0))
        for swarm in self.swarms:
            cells, reference = self._locate(swarm.x)
            weights = basis(self._mesh.cell_type, 1, reference) * swarm.heading.any(axis=0)[:, None]
            add(vertices[cells], weights, swarm.heading[..., None])
        shares = counts / counts.sum(axis=1, keepdims=True)
        return fields["rho"][..., None] * shares[vertices] * count / (2 * math.pi)


def _counting_noise(frame: Frame) -> float:
    """∫rho_error/∫ρ, for the fields of agents."""
    weights = frame.mesh.measures[frame.cells]
    return float(
        np.sum(weights @ frame.fields["rho_error"]) / np.sum(weights @ frame.fields["rho"])
    )


def as_parts(agents: Mapping[str, Array]) -> Parts:
    """The checkpoint of one run with these positions, headings, numbers and perhaps curvatures."""
    numbers = agents["numbers"]
    run = {
        "x": agents["positions"].T,
        "heading": agents["headings"].T,
        "curvature": np.atleast_2d(agents.get("curvatures", np.zeros((0, len(numbers))))),
        "cell": np.zeros_like(numbers),
        "number": numbers,
        "born": numbers.max(initial=-1) + 1,
    }
    return [{f"0-{name}": values for name, values in run.items()}]


def agents_of(frame: Frame) -> dict[str, Array] | None:
    """The first run's positions, headings and numbers, if the frame still has them."""
    if frame.populations:
        each = [agents_of(part) for part in frame.populations.values()]
        return None if None in each else joined_agents([agents or {} for agents in each])
    swarms = _swarms(frame.whole_detail() or [])
    if not swarms:
        return None
    first = swarms[0]
    return {"positions": first.x.T, "headings": first.heading.T, "numbers": first.number}


def joined_agents(each: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    """The agents of all populations by their numbers, with the place of each one's `population`."""
    shared = [name for name in each[0] if all(name in agents for agents in each)]
    found = {name: np.concatenate([agents[name] for agents in each]) for name in shared}
    found["population"] = np.repeat(np.arange(len(each)), [len(a["numbers"]) for a in each])
    order = np.argsort(found["numbers"], kind="stable")
    return {name: values[order] for name, values in found.items()}


def _joined(each: Sequence[Sequence[EarlierSwarm]]) -> list[EarlierSwarm]:
    """For each run, the agents of all populations."""
    swarms = []
    for run in zip(*each, strict=True):
        rows = min(len(swarm.curvature) for swarm in run)
        columns = zip(
            *(swarm._replace(curvature=swarm.curvature[:rows])[:4] for swarm in run), strict=True
        )
        x, heading, curvature, number = (np.concatenate(arrays, axis=-1) for arrays in columns)
        order, born = np.argsort(number), max(swarm.born for swarm in run)
        swarms.append(
            EarlierSwarm(x[:, order], heading[:, order], curvature[:, order], number[order], born)
        )
    return swarms


def _swarms(parts: Sequence[Mapping[str, Array]]) -> list[EarlierSwarm]:
    state = {name: values for part in parts for name, values in part.items()}
    swarms = []
    for run in range(sum(name.endswith("-born") for name in state)):
        present = np.flatnonzero(state[f"{run}-cell"] >= 0)
        columns = present[np.argsort(state[f"{run}-number"][present])]
        x, heading, curvature = (
            state[f"{run}-{name}"][:, columns] for name in ("x", "heading", "curvature")
        )
        number, born = state[f"{run}-number"][columns], int(state[f"{run}-born"])
        swarms.append(EarlierSwarm(x, heading, curvature, number, born))
    return swarms


def _resampled(f: Array, count: int) -> Array:
    """Resample by Fourier series, which keep the moments, and cut off at zero, keeping ρ."""
    from scipy.signal import resample

    new = resample(f, count, axis=2).clip(min=0)
    return new * f.mean(axis=2, keepdims=True) / (new.mean(axis=2, keepdims=True) + 1e-300)
