"""Tables, and the parameter sweeps that fill them."""

import csv
import dataclasses
import io
import itertools
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from fe_swarm.analysis.drawing import new_figure, save
from fe_swarm.arrays import Array
from fe_swarm.errors import InputError, RunError, require_choice


class Table(dict[str, Array]):
    """Named columns of equal length. `pandas.DataFrame(table)` takes it as it is."""

    def _rows(self) -> list[tuple[Any, ...]]:
        return list(zip(*(column.tolist() for column in self.values()), strict=True))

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

    def csv(self) -> str:
        """As CSV text, at full precision."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([list(self), *self._rows()])
        return text.getvalue()

    def plot(
        self,
        x: str,
        *ys: str,
        by: str | None = None,
        log: str = "",
        path: str | os.PathLike[str] | None = None,
    ) -> Any:
        """Columns `ys` against `x`, one line for each value of `by`. `log` is "x", "y" or "xy"."""
        for name in (x, *ys, *([by] if by else [])):
            require_choice("the column", name, self)
        figure = new_figure(5.5, 3.8)
        axes, groups = figure.subplots(), self[by] if by else np.zeros(len(self[x]))
        ys = ys or tuple(name for name in self if name not in (x, by))
        for y, value in itertools.product(ys, dict.fromkeys(groups.tolist())):
            label = ", ".join([y] * (len(ys) > 1 or not by) + [f"{by} = {value}"] * bool(by))
            rows = groups == value
            axes.plot(
                self[x][rows], self[y][rows], "o-" if rows.sum() < 25 else "-", ms=4, label=label
            )
        axes.set(
            xlabel=x,
            ylabel=ys[0] if len(ys) == 1 else "",
            **{f"{axis}scale": "log" for axis in log},
        )
        axes.legend()
        return save(figure, path)


def table_of(rows: Iterable[Mapping[str, Any]]) -> Table:
    rows = list(rows)
    names = dict.fromkeys(name for row in rows for name in row)
    return Table({name: np.array([row.get(name, np.nan) for row in rows]) for name in names})


def sweep(study: Callable[..., Any], **parameters: Iterable[Any]) -> Table:
    """Call `study` with every combination of the parameters, and tabulate what it returns.

    That may be a number, a dictionary or a dataclass. A run that fails leaves NaN in its row and a
    warning, so that it does not cost the others.
    """
    rows = []
    for values in itertools.product(*parameters.values()):
        given = dict(zip(parameters, values, strict=True))
        try:
            found = study(**given)
        except RunError as error:
            warnings.warn(f"the run with {given} failed: {error}", stacklevel=2)
            found = {}
        if dataclasses.is_dataclass(found):
            found = {k: v for k, v in vars(found).items() if isinstance(v, int | float | str)}
        rows.append(given | dict(found if isinstance(found, Mapping) else {"value": found}))
    if not rows:
        raise InputError("a sweep needs at least one value of each parameter")
    return table_of(rows)
