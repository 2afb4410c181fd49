"""Requests to stop early: signals, and the end of a time budget."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


class StopRequest:
    def __init__(self, seconds: float | None = None) -> None:
        self._deadline = None if seconds is None else time.monotonic() + seconds
        self._reason: str | None = None

    def request(self, reason: str) -> None:
        self._reason = self._reason or reason

    def seconds_left(self) -> float | None:
        return None if self._deadline is None else max(0.0, self._deadline - time.monotonic())

    def reason(self) -> str | None:
        if self._deadline is not None and time.monotonic() >= self._deadline:
            self.request("the time budget")
        return self._reason

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Turn the signals into requests. Only a main thread can; elsewhere they stay as is."""
        previous = {}
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                previous[number] = signal.signal(
                    number, lambda caught, _: self.request(signal.Signals(caught).name)
                )
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
