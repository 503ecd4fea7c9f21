"""The one reader of tables, for tracks, velocities, points and grids."""

from fe_swarm.tabular.columns import Column, Names, Title, names_of
from fe_swarm.tabular.table import Table, table_of
from fe_swarm.tabular.text import TextTable

__all__ = ["Column", "Names", "Table", "TextTable", "Title", "names_of", "table_of"]
