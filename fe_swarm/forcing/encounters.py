"""What the populations of a continuum sense of each other, at the nodes of a DG space."""

from collections.abc import Mapping, Sequence

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.cg.smoothing import Smoother
from fe_swarm.dg.space import Space
from fe_swarm.host.petsc_options import SolverOptions
from fe_swarm.models.behaviour import Push
from fe_swarm.models.company import Company, Kin
from fe_swarm.models.model import implied_k0

_PEAKED = {2: 1 / 20, 3: 1 / 21}
"""The `Smoother`'s area over R² for the weight (1 − r/R)², whose slope agents steer by."""


class Encounters:
    """Densities come as a field (cells, nodes) for each population, and currents likewise.

    With a `radius`, all that is sensed of others is smoothed over it. A current below `trace`
    counts as none.
    """

    def __init__(
        self,
        space: Space,
        kins: Sequence[Kin],
        pushes: Sequence[Push | None],
        radius: float,
        trace: float,
        options: SolverOptions,
    ) -> None:
        self._space, self._kins, self._trace, dim = space, kins, trace, space.mesh.cell_dim
        names = self._names = kins[0].names
        self.follows = np.array([[kin.follows.get(name, 0.0) for name in names] for kin in kins])
        self.avoids = np.array([[kin.avoids.get(name, 0.0) for name in names] for kin in kins])
        self.turns = np.array([push.alpha * push.diffusion if push else 0.0 for push in pushes])
        """Turning towards the push of repulsion is to avoid all agents by this weight."""
        self._flat, self._peaked = implied_k0(radius, 1, dim), _PEAKED[dim] * radius**2
        self._scalars = Smoother("neighbourhood", space, options, vectors=False)
        self._vectors = Smoother("neighbourhood", space, options, vectors=True)
        self.smooths = radius > 0
        self._known: dict[tuple[str, ...], tuple[list[Array], Array]] = {}
        self.followed = self.follows[[kin.follows_others for kin in kins]].any(axis=0)
        """Whether each population's current matters to one that follows others."""

    @property
    def steering(self) -> Array:
        """Whether each population steers by any density."""
        return self.avoids.any(axis=1) | (self.turns > 0)

    def forces(self, densities: Sequence[Array], t: float) -> list[Array | None]:
        """What each population steers by, if anything: shape (cells, nodes, dim)."""
        smoother, forces = self._scalars, list[Array | None]()
        crowd = smoother.means(sum(densities)[..., None]) if self.turns.any() else 0.0  # type: ignore[index]
        for weights, turning in zip(self.avoids, self.turns, strict=True):
            potential = -turning * crowd
            if weights.any():
                avoided = _weighted(-weights, densities)[..., None]
                potential = potential + smoother.smoothed(avoided, self._peaked, t)
            forces.append(smoother.gradient(potential) if weights.any() or turning else None)
        return forces

    def excess(self, current: Array, t: float) -> Array:
        """What the radius adds to a current."""
        return self._vectors.excess(current, self._flat, t)

    def company(
        self,
        index: int,
        fields: Mapping[int, Company],
        densities: Sequence[Array],
        lengths: tuple[Array, Array] | None,
        t: float,
    ) -> Array:
        """The values of a population's fields, of shape (fields, cells × nodes).

        `lengths` are those of the current that it follows and of its own, if it follows others.
        """
        rows = []
        for field in fields.values():
            if field.what == "density":
                rows.append(self._density(field.names, densities, t))
                continue
            assert lengths is not None
            followed, own = lengths
            if field.what == "current":
                rows.append(followed - self._kins[index].own_weight * own)
            else:
                trace = self._trace * (np.abs(self.follows[index]).sum() or 1)
                rows.append(followed / (followed + trace))
        return np.array(rows).reshape(len(rows), -1)

    def _density(self, names: tuple[str, ...], densities: Sequence[Array], t: float) -> Array:
        """It is kept for as long as the same arrays are given."""
        parts = [densities[self._names.index(name)] for name in names]
        known = self._known.get(names)
        if known is None or any(a is not b for a, b in zip(known[0], parts, strict=True)):
            rho, smoother = sum(parts[1:], parts[0]), self._scalars
            if self._flat:
                rho = smoother.at_nodes(smoother.smoothed(rho[..., None], self._flat, t))[..., 0]
            known = self._known[names] = parts, rho.clip(min=0)
        return known[1]

    def longest_step(self, densest: Sequence[float], speeds: Sequence[float]) -> float:
        """Steering by a density carries waves, which are split off from the transport."""
        weights = np.abs(self.avoids) + self.turns[:, None]
        fastest = float(np.sqrt(np.max(speeds * (weights @ densest))))
        return self._space.narrowest / (max(1, self._space.degree) * fastest + 1e-300)

    def target(self, index: int, currents: Sequence[Array]) -> Array:
        """The current that a population follows."""
        return _weighted(self.follows[index], currents)


def lengths_of(vectors: Array) -> Array:
    return np.sqrt(sum(part * part for part in np.moveaxis(vectors, -1, 0)))


def _weighted(weights: Array, fields: Sequence[Array]) -> Array:
    first, *rest = np.flatnonzero(weights).tolist() or [0]
    total = weights[first] * fields[first]
    for i in rest:
        total += weights[i] * fields[i]
    return total
