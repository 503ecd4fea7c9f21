"""Chooses the equations for a model and the options of the level."""

from mpi4py import MPI

from fe_swarm.dg.options import check_radius
from fe_swarm.domain.meshdata import MeshData
from fe_swarm.errors import InputError, require_number
from fe_swarm.forcing.medium import NodalMedium
from fe_swarm.front import inner
from fe_swarm.host.parallel import together
from fe_swarm.macro.equations import Equations, Setting
from fe_swarm.macro.medium_limit import MediumLimit
from fe_swarm.macro.options import MacroOptions
from fe_swarm.macro.partial_equations import PartialOrder
from fe_swarm.macro.uniform import UniformEquations
from fe_swarm.models import Model
from fe_swarm.models.closure import has_closure
from fe_swarm.models.limit import limit_in, limit_of, require_polar
from fe_swarm.models.model import implied_k0
from fe_swarm.models.response import response_of


def equations_for(
    model: Model,
    mesh: MeshData,
    comm: MPI.Comm,
    options: MacroOptions,
    medium: NodalMedium,
    follows_others: bool,
) -> Equations:
    check_radius(options.radius, mesh.diameter)
    _check(model, options.epsilon, options.radius, options.eta)
    epsilon, behaviour, dim = float(options.epsilon or 0), inner(model), mesh.cell_dim
    k0 = implied_k0(options.radius, epsilon, dim) if options.radius else 0.0
    setting = Setting(
        model, dim, comm, epsilon, k0, float(options.eta), options.limiter, follows_others
    )
    if behaviour is None or not (behaviour.senses_more or (epsilon and behaviour.never_aligns)):
        return UniformEquations(setting, limit_of(model, dim))
    with together(comm):
        require_polar(behaviour)
    if epsilon or behaviour.medium:
        kind = PartialOrder if epsilon else MediumLimit
        return kind(setting, response_of(behaviour, dim), medium)
    return UniformEquations(setting, limit_in(behaviour, dim))


def _check(model: Model, epsilon: float | None, radius: float | None, eta: float) -> None:
    if epsilon is None:
        if radius:
            raise InputError("a radius acts through radius²/epsilon, so give epsilon too")
        return
    require_number("epsilon", epsilon, above=0)
    if not has_closure(model):
        raise InputError(
            f"the macro level takes no epsilon for the {type(model).__name__} model: it needs "
            "agents with a heading alone, as in Vicsek, Repulsion, Jump and Rule, whose "
            "equations a subclass has not changed"
        )
    if eta:
        raise InputError("epsilon and eta both set how fast order returns; give one of them")
    if radius and getattr(inner(model), "k0", 0):
        raise InputError("the model's k0 already stands for a radius; give one of them")
