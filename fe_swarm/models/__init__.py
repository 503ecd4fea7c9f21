"""The agents' rules, their GCI problems and the coefficients that follow."""

from fe_swarm.host.runtime import load_dolfinx

load_dolfinx()

from fe_swarm.models.dlmp import DLMP  # noqa: E402
from fe_swarm.models.gci import GCI  # noqa: E402
from fe_swarm.models.jump import Jump  # noqa: E402
from fe_swarm.models.model import Coefficients, Model  # noqa: E402
from fe_swarm.models.ptwa import PTWA  # noqa: E402
from fe_swarm.models.repulsion import Repulsion  # noqa: E402
from fe_swarm.models.rule import Rule  # noqa: E402
from fe_swarm.models.soh import SOH  # noqa: E402
from fe_swarm.models.vicsek import Vicsek  # noqa: E402

__all__ = [
    "DLMP",
    "GCI",
    "PTWA",
    "SOH",
    "Coefficients",
    "Jump",
    "Model",
    "Repulsion",
    "Rule",
    "Vicsek",
]

KINDS: dict[str, type[Model]] = {
    "vicsek": Vicsek,
    "repulsion": Repulsion,
    "dlmp": DLMP,
    "ptwa": PTWA,
    "jump": Jump,
    "soh": SOH,
    "rule": Rule,
}
"""The models by their `kind` in a case file."""
