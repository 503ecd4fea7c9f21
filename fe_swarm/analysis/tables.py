"""Tables of named columns."""

import csv
import io
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fe_swarm.analysis.figures.sheet import File, figure_of, one_axes, save
from fe_swarm.analysis.figures.style import Style, units_of
from fe_swarm.arrays import Array
from fe_swarm.errors import require_choice


class Table(dict[str, Array]):
    """A dictionary of columns of equal length, which are NumPy arrays."""

    def _rows(self) -> list[tuple[Any, ...]]:
        return list(zip(*(np.asarray(column).tolist() for column in self.values()), strict=True))

    def __str__(self) -> str:
        rows = [
            list(self),
            *(
                [f"{v:.6g}" if isinstance(v, float) else str(v) for v in row]
                for row in self._rows()
            ),
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)

    def __repr__(self) -> str:
        if len({np.shape(column)[:1] for column in self.values()}) != 1:
            return f"Table({super().__repr__()})"
        lines = str(self).split("\n")
        if len(lines) > 31:
            lines[11:-10] = [f"... {len(lines) - 21:,} more rows"]
        return "\n".join(lines)

    def to_pandas(self) -> Any:
        """The table as a `pandas.DataFrame`."""
        import pandas as pd

        columns = {name: list(v) if np.ndim(v) > 1 else v for name, v in self.items()}
        return pd.DataFrame(columns)

    def csv(self) -> str:
        """The table as CSV text, at full precision."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([list(self), *self._rows()])
        return text.getvalue()

    def plot(
        self,
        x: str,
        *ys: str,
        by: str | None = None,
        log: str | bool = "",
        path: File = None,
        ax: Any = None,
        vmin: float | None = None,
        vmax: float | None = None,
        cmap: Any = None,
        units: Mapping[str, str] | None = None,
    ) -> Any:
        """Draw columns against another.

        Args:
            x: The column along the horizontal axis.
            *ys: Those to draw; by default all the others.
            by: A column for each of whose values a line is drawn.
            log: The axes that have a log scale: "x", "y" or "xy". True means "y".
            path: A file to save the figure to.
            ax: Matplotlib axes to draw into.
            vmin: The lower limit of the vertical axis.
            vmax: Its upper limit.
            cmap: A Matplotlib colour map for the lines, or its name.
            units: Those of the columns, by name, for the labels.

        Returns:
            The Matplotlib figure.
        """
        for name in (x, *ys, *([by] if by else [])):
            require_choice("the column", name, self)
        log = log if isinstance(log, str) else "y" * bool(log)
        require_choice("log", log, ("", "x", "y", "xy", "yx"))
        given = units_of(units, self)
        style = Style(
            vmin, vmax, cmap, "y" in log, {name: given.get(name, "") for name in units or ()}
        )
        axes, groups = one_axes(ax, 5.5, 3.8), self[by] if by else np.zeros(len(self[x]))
        ys = ys or tuple(name for name in self if name not in (x, by))
        lines = list(itertools.product(ys, dict.fromkeys(groups.tolist())))
        for (y, value), colour in zip(lines, style.line_colours(len(lines)), strict=True):
            parts = [style.named(y, y)] if len(ys) > 1 or not by else []
            parts += [f"{by} = {value} {style.units.get(by, '')}".strip()] if by else []
            rows = groups == value
            look = {"ms": 4, "color": colour, "label": ", ".join(parts)}
            axes.plot(self[x][rows], self[y][rows], "o-" if rows.sum() < 25 else "-", **look)
        axes.set(xlabel=style.named(x, x), ylabel=style.named(ys[0], ys[0]) if len(ys) == 1 else "")
        if "x" in log:
            axes.set_xscale("log")
        style.set_y(axes)
        axes.legend()
        return save(figure_of(axes), path)


def table_of(rows: Iterable[Mapping[str, Any]]) -> Table:
    rows = list(rows)
    names = dict.fromkeys(name for row in rows for name in row)
    return Table({name: np.array([row.get(name, np.nan) for row in rows]) for name in names})
