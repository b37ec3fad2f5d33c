"""All waiting goes through a clock, so that a simulated bench can count its time without spending it."""

import threading
import time


class Clock:
    """Real time."""

    def now(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(max(seconds, 0))

    def charge(self, seconds: float) -> None:
        """A simulator notes how long the real instrument would have taken. Real time passes by itself."""


class CountedClock(Clock):
    """Time that passes only when someone sleeps or a simulator charges for its work."""

    def __init__(self) -> None:
        self._nanoseconds = 0
        self._lock = threading.Lock()

    def now(self) -> float:
        return self._nanoseconds / 1e9

    def sleep(self, seconds: float) -> None:
        with self._lock:
            self._nanoseconds += max(round(seconds * 1e9), 0)

    def charge(self, seconds: float) -> None:
        self.sleep(seconds)
