"""Numato USB relay boards of 8, 16, 32 or 64 relays."""

import re
from collections.abc import Collection

from instruments.errors import BenchError
from instruments.links.serial import SerialLink
from instruments.roles import Address

_SETTLE_S = 0.02  # up to 10 ms to move, and the bounce
_LETTERS = "0123456789ABCDEFGHIJKLMNOPQRSTUV"  # not hex: they run on to V


class Numato:
    def __init__(self, address: Address, relays: int) -> None:
        self._link = SerialLink(address, "relay board", baud=19200)
        self.identity = f"Numato,{relays} relays"
        self._clock, self._relays = address.clock, relays
        self._digits = max(2, -(-relays // 4))
        self._order_confirmed = False
        try:
            self.read()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._link.close()

    def read(self) -> frozenset[int]:
        reply = self._command("relay readall", r"[0-9a-f]+")
        if len(reply) != self._digits:
            raise BenchError(
                f"{self._link.name} has {4 * len(reply)} relays, but the bench file says relays = {self._relays}."
            )
        closed = frozenset(relay for relay in range(self._relays) if int(reply, 16) >> relay & 1)
        self._confirm_order(closed)
        return closed

    def write(self, closed: Collection[int]) -> None:
        wrong: frozenset[int] = frozenset()
        for _ in range(2):
            self._command(f"relay writeall {sum(1 << relay for relay in set(closed)):0{self._digits}x}", "")
            self._clock.sleep(_SETTLE_S)
            if not (wrong := self.read() ^ frozenset(closed)):
                return
        raise BenchError(f"{self._link.name} did not switch relay {', '.join(map(str, sorted(wrong)))}.")

    def _confirm_order(self, closed: frozenset[int]) -> None:
        """No source says that bit 0 is relay 0, so ask for one relay by name as soon as that can tell."""
        relay = min((r for r in closed if self._relays - 1 - r not in closed), default=None)
        if self._order_confirmed or relay is None:
            return
        name = _LETTERS[relay] if self._relays <= len(_LETTERS) else f"{relay:02}"
        if self._command(f"relay read {name}", "on|off") != "on":
            raise BenchError(f"{self._link.name} lists relay {relay} as closed, but says that it is open when asked.")
        self._order_confirmed = True

    def _command(self, command: str, pattern: str) -> str:
        """The board echoes the command, gives a result if there is one, and prompts with >."""
        try:
            return self._attempt(command, pattern)
        except BenchError:  # stray bytes, such as a modem manager's, spoil one command
            return self._attempt(command, pattern)

    def _attempt(self, command: str, pattern: str) -> str:
        sent = f"{command}\r".encode()
        reply = self._link.exchange(sent, b">").decode("latin-1").lower()
        if command.lower() not in reply and ("relay" in reply or not reply.strip("\r\n> ")):
            reply = self._link.read(sent, b">").decode("latin-1").lower()  # that was an earlier command's, come late
        match = re.fullmatch(rf"[\s>]*{command.lower()}\s+({pattern})\s*>", reply)
        if match is None:
            raise BenchError(f"{self._link.name} answered {command!r} with {reply[:60]!r}. Is it a Numato relay board?")
        return match[1]
