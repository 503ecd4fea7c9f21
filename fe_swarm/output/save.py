"""The observer that writes a result folder."""

import os
from pathlib import Path

from fe_swarm.front import inner
from fe_swarm.host.reprs import as_call
from fe_swarm.output.writer import Writer
from fe_swarm.run.level import Level
from fe_swarm.run.observer import Pausing
from fe_swarm.state import Snapshot


class Save(Pausing[Writer]):
    """The observer that writes a result folder, which `Result` reads.

    The folder holds snapshots, a ParaView series, diagnostics and checkpoints. See docs/results.md.

    Args:
        path: The folder.
        every: The time between snapshots. Without it only the first and last state are saved.
        overwrite: Whether to replace a result that is already there.
        resume: Whether to continue a result that is already there, from its last checkpoint.
        particles: Whether to save the first run's agents with each snapshot.
        checkpoint_minutes: The longest wall-clock time between checkpoints. There is also one at
            each snapshot.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        every: float | None = None,
        *,
        overwrite: bool = False,
        resume: bool = False,
        particles: bool = False,
        checkpoint_minutes: float = 10.0,
    ) -> None:
        self._inner = Writer(Path(path), overwrite, resume, particles, checkpoint_minutes)
        self.every = every
        flags = {"overwrite": overwrite, "resume": resume, "particles": particles}
        self._flags = {name: value for name, value in flags.items() if value}

    def __repr__(self) -> str:
        every = {} if self.every is None else {"every": self.every}
        return as_call(self, {"path": str(self.path), **every, **self._flags})

    @property
    def path(self) -> Path:
        """The folder that it writes to."""
        return self._inner.path

    @path.setter
    def path(self, path: Path) -> None:
        self._inner.path = path

    def start(self, level: Level) -> None:
        self._inner.start(inner(level))

    def observe(self, snapshot: Snapshot) -> None:
        self._inner.observe(inner(snapshot))

    def finish(self, level: Level, error: BaseException | None) -> None:
        self._inner.finish(error, lambda: self.observe(level.snapshot()))
