"""Keeps two runs from writing to one folder."""

import socket
from pathlib import Path
from typing import IO

import psutil

from fe_swarm.errors import InputError, warn
from fe_swarm.host.files import lock, unlock


class Claim:
    """A file lock, which ends with its process. Without locks, a note of who is writing."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._file: IO[str] | None = None

    def acquire(self) -> None:
        file = (self._folder / ".lock").open("a+", errors="replace")
        try:
            if not lock(file, wait=False):
                self._leave_note(file)
        except BlockingIOError:
            file.close()
            raise InputError(f"another run is writing to {self._folder}") from None
        self._file = file

    def release(self) -> None:
        if (file := self._file) is not None:
            self._file = None
            try:
                file.truncate(0)
            finally:
                unlock(file)

    def _leave_note(self, file: IO[str]) -> None:
        file.seek(0)
        note = file.read()
        pid = note.partition(" ")[0]
        if pid.isdecimal() and note == _describe(int(pid)):
            raise BlockingIOError
        warn(
            f"the file system of {self._folder} has no locks, so a run on another machine "
            "could write there at the same time; make sure that none does"
        )
        file.truncate(0)
        file.write(_describe(psutil.Process().pid))
        file.flush()


def _describe(pid: int) -> str:
    """What tells a living process from any other that has had its number."""
    try:
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            age = process.create_time() - psutil.boot_time()
            return f"{pid} {socket.gethostname()} {age:.2f}"
    except psutil.Error:
        pass
    return ""
