"""Parameter sweeps, in this process or in several."""

import dataclasses
import itertools
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from mpi4py import MPI

from fe_swarm.analysis.tables import Table, table_of
from fe_swarm.errors import InputError, RunError, require_number, warn

type Study = Callable[..., Any]
type Row = dict[str, Any]

_LAUNCHED = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
"""What the launchers of MPICH, Slurm and Open MPI set. A worker would pose as that rank."""


def sweep(study: Study, **parameters: Iterable[Any] | int) -> Table:
    """Call `study` with every combination of the parameters, and tabulate what it returns.

    A run that fails leaves NaN in its row and a warning, so that it does not cost the others.

    Args:
        study: Takes the parameters as keywords, and returns a number, a dictionary or a dataclass.
        **parameters: The values of each, as in `noise=[0.1, 0.2]`. A plain number as `processes=4`
            is no parameter: it runs that many studies at a time, each in a process of its own. The
            study is then pickled, so it must make its own levels. The table is the same.
    """
    processes = 1
    if not isinstance(parameters.get("processes", ()), Iterable):
        require_number("processes", parameters["processes"], at_least=1, integer=True)
        processes = int(parameters.pop("processes"))  # type: ignore[arg-type]
    lists = []
    for name, values in parameters.items():
        if not isinstance(values, Iterable):
            raise InputError(f"give the values of {name} as a list, as in {name}=[{values!r}]")
        lists.append(values)
    cases = [dict(zip(parameters, values, strict=True)) for values in itertools.product(*lists)]
    if not cases:
        raise InputError("a sweep needs at least one value of each parameter")
    if processes == 1:
        found: Iterable[Row] = [_row(study, given) for given in cases]
    else:
        found = _in_processes(study, cases, min(processes, len(cases)))
    return table_of(given | row for given, row in zip(cases, found, strict=True))


def _row(study: Study, given: Row) -> Row:
    try:
        found = study(**given)
    except RunError as error:
        warn(f"the run with {given} failed: {error}")
        return {}
    if dataclasses.is_dataclass(found):
        return {k: v for k, v in vars(found).items() if isinstance(v, int | float | str)}
    return dict(found if isinstance(found, Mapping) else {"value": found})


def _row_and_warnings(study: Study, given: Row) -> tuple[Row, list[tuple[str, type[Warning]]]]:
    with warnings.catch_warnings(record=True, action="default") as caught:
        return _row(study, given), [(str(w.message), w.category) for w in caught]


def _in_processes(study: Study, cases: list[Row], count: int) -> Iterator[Row]:
    """joblib starts them afresh, since a fork would share MPI, and can send a notebook's lambda."""
    from pickle import PicklingError

    import joblib

    if MPI.COMM_WORLD.size > 1 or any(name in os.environ for name in _LAUNCHED):
        raise InputError("a sweep cannot use processes under mpiexec; leave out one of the two")
    tasks = (joblib.delayed(_row_and_warnings)(study, given) for given in cases)
    try:
        done = joblib.Parallel(max(count, 2), backend="loky", batch_size=1, max_nbytes=None)(tasks)
    except PicklingError as error:
        raise InputError(
            "the study cannot be sent to other processes: it uses a level, a DOLFINx function or "
            "another object that cannot be pickled. Make those inside the study"
        ) from error
    for row, heard in done:
        for message, category in heard:
            warn(message, category)
        yield row
