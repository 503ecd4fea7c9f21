"""What the solvers of one model share, at all levels."""

import contextlib
import dataclasses
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple
from weakref import WeakSet, ref

import dolfinx
import numpy as np

from fe_swarm.arrays import Array, Field
from fe_swarm.compiling import team
from fe_swarm.domain import Domain, Gridded, from_dolfinx
from fe_swarm.errors import InputError, warn
from fe_swarm.forcing import pace
from fe_swarm.forcing.force import Force
from fe_swarm.forcing.source import source_of
from fe_swarm.front import inner
from fe_swarm.host.parallel import require_communicators, together
from fe_swarm.host.petsc_options import Options, SolverOptions
from fe_swarm.models import Model
from fe_swarm.models.company import Kin
from fe_swarm.models.faults import out_of_range
from fe_swarm.models.forcing import forcing_of
from fe_swarm.models.gci.general import NoLimitError
from fe_swarm.models.limit import limit_of, require_dimension
from fe_swarm.models.medium import Medium
from fe_swarm.models.response import Response, response_of
from fe_swarm.models.tabulated import Tabulated
from fe_swarm.run.balance import Balance
from fe_swarm.run.given import Given, of_boundaries, of_force, of_response, of_rule, of_source
from fe_swarm.run.solver import Solver
from fe_swarm.state.boundaries import Conditions, FixedBoundary, assign, with_barriers
from fe_swarm.state.detail import Detail
from fe_swarm.state.frame import Frame
from fe_swarm.state.initial import (
    Initial,
    Spread,
    as_it_is_now,
    on_mesh,
    require_mass,
    warn_if_upright,
)
from fe_swarm.state.inputs import Inputs


class Member(NamedTuple):
    """What the solver of one population is told of the whole."""

    kin: Kin
    model: Model
    """As the user gave it."""
    inputs: Inputs
    starts: Mapping[str, Field]
    """The initial density of each population."""


def as_domain(domain: Any) -> Domain:
    domain = from_dolfinx(domain) if isinstance(domain, dolfinx.mesh.Mesh) else domain
    if not isinstance(domain, Domain):
        raise InputError(f"domain must be a fe_swarm.Domain, not {domain!r}")
    return domain


class SwarmSolver(Solver):
    """It runs one model: alone, or as a `member` of a mixture, which then takes the steps."""

    balance: Balance

    def __init__(
        self,
        domain: Any,
        model: Model,
        initial: Initial | None,
        boundaries: Conditions | None,
        degree: int,
        petsc: Options | None = None,
        member: Member | None = None,
    ) -> None:
        domain = as_domain(domain)
        if not isinstance(model, Model):
            raise InputError(f"model must be a fe_swarm.Model, not {model!r}")
        if not isinstance(initial, Initial):
            raise InputError(f"initial must be a fe_swarm.Initial, not {initial!r}")
        inputs = member.inputs if member else Inputs(domain.comm)
        super().__init__(with_barriers(domain, boundaries), model, degree, inputs)
        if self.mesh.is_surface and not self.kind.takes_surfaces:
            raise InputError(
                f"the {self.kind.name} level does not run on a surface; there the levels are: "
                "macro, particles"
            )
        self.member, self.kin = member, member.kin if member else None
        self._given_partition = inner(domain)
        """It has the same DOLFINx mesh, and is the one that the user is likely to keep."""
        self.mesh.share(self.comm)
        self.ranks_on_node = team.share_cores(self.comm)
        self.forcing = forcing_of(model)
        self.petsc = SolverOptions(petsc)
        if self.forcing.goal is None and self.comm.rank == 0:
            self.petsc.warn_if_any(("way_",), "without toward")
        initial = on_mesh(initial, self.mesh)
        self.initial, self.earlier = as_it_is_now(initial), inner(initial)
        self.conditions = None if boundaries is None else dict(boundaries)
        self.boundaries = assign(self.partition, boundaries, self.initial, self.inputs)
        self.balance = Balance(self.partition, self.boundaries, self.conditions or ())
        if self.boundaries.anchors and not self.kind.takes_anchors:
            raise InputError(
                f"boundary '{self.boundaries.anchors[0].name}' is an anchor, which acts through "
                f"viscosity at the macro level only; for the {self.kind.name} level make it a "
                '"wall"'
            )
        with together(domain.comm):
            require_communicators(128 + 4 * len(self.boundaries.fixed))
            self.limit = limit_of(model, self.mesh.cell_dim)
            """The continuum limit of a model that states a rule of the density alone."""
            self.response: Response | None = None
            """How the agents respond, if they sense more than the density."""
            if (behaviour := inner(model)) is not None and behaviour.senses_more:
                require_dimension(behaviour, self.mesh.cell_dim)
                self.response = response_of(behaviour, self.mesh.cell_dim)
        fields = behaviour.medium if behaviour else ()
        self.medium = Medium(fields, self.inputs.take, member.starts if member else None)
        given = inner(member.model) if member else behaviour
        self.push = given.push if given else None
        self.downhill: Array | None = None
        """−∇ρ at the nodes, where a `Drift` or a mixture does the pushing."""
        self.force: Force | None = None
        self.source = source_of(self.forcing, inputs, self.mesh.dim, self.kin)
        self._details: WeakSet[Detail] = WeakSet()

    @property
    def mingles(self) -> bool:
        return self.kin is not None and self.kin.mingles

    def frame(self) -> Frame:
        self.inputs.read()
        fields = self.fields() | (self.coupling.fields() if self.coupling else {})
        detail = Detail([self.state()] if self.kind.detail else None)
        self._details.add(detail)
        frame = Frame(
            self.time,
            self.degree,
            self.mesh,
            self.comm,
            self.partition.owned,
            fields,
            self.balance.on_facets(self.leaving()),
            self.origin(),
            detail,
            ref(self._given_partition),
            balance=self.balance.totals(),
            c1=self.equilibrium_order(fields["rho"]),
        )
        self.refresh(fields)
        return frame

    def with_drift(self, fields: dict[str, Array]) -> dict[str, Array]:
        """The fields, with the flux that its `downhill` gives."""
        if self.push is None or self.downhill is None:
            return fields
        drift = self.push.diffusion * fields["rho"][..., None] * self.downhill
        return fields | {"flux": fields["flux"] + drift}

    def warn_of_pushing_at_inlets(self) -> None:
        if self.push and self.push.diffusion and self.boundaries.fixed and self.comm.rank == 0:
            warn(
                "agents cross a fixed boundary by swimming only, and are not pushed across it; "
                "SOHR differs wherever the density has a gradient there"
            )

    def accept_start(self, mass: float) -> None:
        """Check the initial mass, and say what an earlier run's state loses on the way here."""
        require_mass(mass)
        self.balance.initial = mass
        if self.mesh.is_surface and self.earlier is None:
            with together(self.comm):
                if self.comm.rank == 0:
                    warn_if_upright(self.mesh, self.initial)
        if (earlier := self.earlier) is not None and self.comm.rank == 0:
            earlier.warn_if_mass_differs(mass)
            if self.kind.detail:
                earlier.warn_if_incomplete(self.of_rods)
            if not self.kind.has_agents:
                earlier.warn_if_grainy()

    @property
    def of_rods(self) -> bool:
        return self.response is not None and self.response.process.nematic

    def warn_if_undirected(self) -> None:
        """Agents that align however weak the order is need a direction from the start."""
        if self.kin is not None and self.kin.follows_others:
            return
        order, behaviour = self.initial.order, inner(self.model)
        undirected = self.initial.theta is None and self.initial.omega is None
        undirected |= isinstance(order, int | float) and order == 0
        if self.response is not None:
            undirected &= self.response.aligns_in_disorder()
        elif behaviour is not None:
            undirected &= not behaviour.never_aligns
        if undirected and self.comm.rank == 0:
            warn(
                "these agents align as hard in disorder as in order, so from order = 0 round-off "
                "picks their direction. Give a direction and a small order, or use particles"
            )

    def tabulate_rule(self, start: Spread) -> Tabulated:
        """Tabulate the rule, for a level that needs no continuum limit.

        It warns where the initial state has none.
        """
        assert self.limit is not None
        table = Tabulated(self.limit, self.mesh.cell_dim, start.typical)
        if fault := table.fault(start.lowest, start.densest):
            raise InputError(out_of_range(0, start.lowest, start.densest, fault))
        with contextlib.suppress(NoLimitError):
            self.coefficients = self.limit.coefficients(start.mean)
        telling = self.comm.rank == 0 and not self.limit.behaviour.never_aligns
        for found in self.limit.faults(start.densest) if telling else []:
            if found.meets(start.lowest, start.densest):
                warn(f"{found}; the macro level cannot run this case")
        return table

    def detach_snapshots(self) -> None:
        while self._details:
            self._details.pop().detach()

    def origin(self) -> dict[str, Any]:
        given = self.member.model if self.member else self.model
        model = {f.name: _plain(getattr(given, f.name)) for f in dataclasses.fields(given)}
        # An older subclass may have a method of such a name.
        model |= {name: None for name in ("toward", "source") if name not in vars(given)}
        if vars(given).get("alignment", "polar") == "polar":  # as earlier releases had it
            model.pop("alignment", None)
        if self.limit is not None:  # so that a resume notices another function
            digests = self.limit.digests.items()
            model |= {name: text for name, text in digests if callable(getattr(given, name, 0))}
        if self.kin is not None:
            model |= {"follows": dict(self.kin.follows), "avoids": dict(self.kin.avoids)}
        return {
            "level": self.kind.name,
            "model": {"kind": type(given).__name__, **model},
            "settings": {name: _plain(value) for name, value in self.settings().items()},
        } | ({"coupled": sorted(self.coupling.state)} if self.coupling else {})

    @cached_property
    def starts_unsettled(self) -> bool:
        """Whether it starts from a state that its own collisions have not yet acted on."""
        if self.earlier is None:
            return self.initial.order is not None
        theirs, ours = self.earlier.origin, self.origin()
        return "average" in theirs or any(
            theirs.get(key) != ours[key] for key in ("level", "model", "settings")
        )

    def following_boundaries(self, dt: float) -> float:
        for held, x, slight in self._timed_boundaries:
            dt = pace.resolved(partial(self._held_at, held, x), self.time, dt, slight, self.comm)
        return dt

    @cached_property
    def _timed_boundaries(self) -> list[tuple[FixedBoundary, Array, float]]:
        """Each with the centres of this rank's facets, and a density too slight to matter there."""
        mesh, slight = self.mesh, self.balance.initial / self.mesh.measures.sum() / 10
        pairs = [(held, slight) for held in self.boundaries.fixed]
        pairs += [(held, 0.0) for held in self.boundaries.anchors]
        return [
            (held, mesh.centres(held.facets[self.partition.owns(held.facets)]).T, floor)
            for held, floor in pairs
            if held.timed
        ]

    def _held_at(self, held: FixedBoundary, x: Array, t: float) -> Array:
        with pace.at_time(t, self.comm):
            local = held.evaluate(x, t) if x.size else None
        return np.vstack([local.rho, local.current()]) if local else np.zeros(0)

    def given(self) -> dict[str, Given]:
        partition, sides = self.partition, self.boundaries
        found = of_boundaries(partition, (*sides.fixed, *sides.anchors))
        if self.force is not None:
            found["the steering or the potential"] = of_force(partition, self.force)
        if self.source is not None:
            found["the source"] = of_source(partition, self.source)
        if self.response is not None:
            found |= of_response(partition, self.response, self.medium)
        return found | ({} if self.limit is None else of_rule(partition, self.limit))

    def facets(self) -> dict[str, Array]:
        b = self.boundaries
        groups = {"wall": [b.wall], "open": [b.open], "fixed": [held.facets for held in b.fixed]}
        groups |= {"exit": [b.exit], "anchoring": [held.facets for held in b.anchors]}
        return {kind: np.concatenate(codes) for kind, codes in groups.items() if codes}

    @abstractmethod
    def leaving(self) -> Array:
        """This rank's share of what leaves through each door in unit time, as `Balance` counts.

        A run that its boundary data have stopped must still be saved, so this never fails.
        """


def _plain(value: object) -> Any:
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping) and set(value) - {"strength"} == {"boundary"}:  # of toward
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, Gridded):
        return repr(value)
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, str | int | float | None) else f"<{type(value).__name__}>"
