"""Where the bytes of a link can be watched, or supplied."""

from collections.abc import Callable
from typing import Any


class Wiretap:
    """Hands each newly opened pyvisa resource or pyserial port to its link. This one leaves them as they are."""

    def visa(self, resource: str, connect: Callable[[], Any]) -> Any:
        return connect()

    def serial(self, resource: str, connect: Callable[[], Any]) -> Any:
        return connect()

    def audio(self, resource: str, connect: Callable[[], Any]) -> Any:
        """`connect` gives the sounddevice module."""
        return connect()
