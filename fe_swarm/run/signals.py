"""Turns SIGINT, SIGTERM and SIGHUP into a request to stop after the present step."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Interrupted(KeyboardInterrupt):
    """Raised on every rank, between two steps, after any of them was asked to stop."""

    def __init__(self, number: int, time: float) -> None:
        super().__init__(f"stopped by {signal.Signals(number).name} at t = {time:.6g}")
        self.number = number


class Signals:
    """Records the first signal while it is entered, in place of the usual handlers."""

    def __init__(self) -> None:
        self.received = 0
        self._usual: dict[signal.Signals, Any] = {}

    def __enter__(self) -> "Signals":
        if threading.current_thread() is threading.main_thread():
            stops = [signal.SIGINT, signal.SIGTERM]
            if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # and not ignored, as by nohup
                stops.append(signal.SIGHUP)
            self._usual = {number: signal.signal(number, self._record) for number in stops}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._usual.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        self._usual = {}

    @contextmanager
    def released(self) -> Iterator[None]:
        """Give the usual handlers back for a while."""
        self.__exit__()
        try:
            yield
        finally:
            self.__enter__()

    def _record(self, number: int, _: object) -> None:
        self.received = self.received or number
