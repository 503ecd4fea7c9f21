"""Turns SIGINT and SIGTERM into a request to stop after the present step."""

import signal
import threading
from typing import Any

_STOPS = (signal.SIGINT, signal.SIGTERM)


class Interrupted(KeyboardInterrupt):
    """Raised on every rank, between two steps, after any of them was asked to stop."""

    def __init__(self, number: int, time: float) -> None:
        super().__init__(f"stopped by {signal.Signals(number).name} at t = {time:.6g}")
        self.number = number


class Signals:
    """Records the signal while it is entered, in place of the usual handlers."""

    def __init__(self) -> None:
        self.received = 0
        self._usual: dict[signal.Signals, Any] = {}

    def __enter__(self) -> None:
        if threading.current_thread() is threading.main_thread():
            self._usual = {number: signal.signal(number, self._record) for number in _STOPS}

    def __exit__(self, *_: object) -> None:
        for number, handler in self._usual.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _record(self, number: int, _: object) -> None:
        self.received = number
