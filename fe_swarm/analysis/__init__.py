"""Measurements, comparisons, studies and figures."""

from fe_swarm.analysis.comparison import Comparison, compare
from fe_swarm.analysis.measures import Probes, mass_flux, mass_in
from fe_swarm.analysis.plots import animate, plot, plot_gci
from fe_swarm.analysis.tables import Table, sweep

__all__ = [
    "Comparison",
    "Probes",
    "Table",
    "animate",
    "compare",
    "mass_flux",
    "mass_in",
    "plot",
    "plot_gci",
    "sweep",
]
