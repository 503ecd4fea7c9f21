"""The observer that writes a result folder."""

import os
from pathlib import Path

from fe_swarm.front import inner
from fe_swarm.output.writer import Writer
from fe_swarm.run.level import Level
from fe_swarm.run.observer import Pausing
from fe_swarm.state import Snapshot


class Save(Pausing[Writer]):
    """Writes snapshots, a ParaView series, diagnostics and checkpoints into `path`.

    An existing result is replaced only with `overwrite`, and continued with `resume`. There is a
    checkpoint at each snapshot and every `checkpoint_minutes`. `particles` saves the agents too.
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

    @property
    def path(self) -> Path:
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
