"""Measurements, comparisons, studies and figures."""

from fe_swarm.analysis.animation import animate
from fe_swarm.analysis.checking import check
from fe_swarm.analysis.comparison import Comparison, compare
from fe_swarm.analysis.grids import to_grid, to_xarray
from fe_swarm.analysis.measures import Probes, defects, mass_flux, mass_in
from fe_swarm.analysis.measuring import Measurement, measure
from fe_swarm.analysis.plots import plot, plot_gci
from fe_swarm.analysis.sweeping import sweep
from fe_swarm.analysis.tables import Table
from fe_swarm.analysis.verdicts import Check

__all__ = [
    "Check",
    "Comparison",
    "Measurement",
    "Probes",
    "Table",
    "animate",
    "check",
    "compare",
    "defects",
    "mass_flux",
    "mass_in",
    "measure",
    "plot",
    "plot_gci",
    "sweep",
    "to_grid",
    "to_xarray",
]
