"""Locks and syncs that make do on file systems without them, as on many clusters."""

import contextlib
import errno
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)


def lock(file: IO[Any], *, wait: bool) -> bool:
    """Lock an open file until it is closed. False if the file system has no locks.

    Without `wait`, a lock that another holds raises `BlockingIOError`.
    """
    try:
        fcntl.flock(file.fileno(), fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        return False
    return True


def unlock(file: IO[Any]) -> None:
    """Close a locked file. Closing alone would leave the lock with any forked child."""
    with contextlib.suppress(OSError):
        fcntl.flock(file.fileno(), fcntl.LOCK_UN)
    file.close()


@contextlib.contextmanager
def taking_turns(path: Path) -> Iterator[None]:
    """Wait for others in the same block, if the file system can. It only saves repeated work."""
    file = path.open("ab")
    try:
        lock(file, wait=True)
        yield
    finally:
        unlock(file)


def sync_file(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def sync_folder(path: Path) -> None:
    """Put the names in a folder on the disk; syncing a file does that for its contents only."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
    finally:
        os.close(descriptor)
