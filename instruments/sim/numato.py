"""A Numato relay board."""

import re

from instruments.sim.relays import Relays
from instruments.sim.world import World

_LETTERS = "0123456789ABCDEFGHIJKLMNOPQRSTUV"


class SimulatedNumato(Relays):
    """Echoes each byte, ends lines with LF CR, and answers a bad command with the prompt alone."""

    def __init__(self, world: World, relays: int = 32) -> None:
        super().__init__(world, relays)
        self._line = "AT" if world.random("modem manager").integers(2) else ""
        self._echo = b""

    def receive(self, data: bytes) -> bytes:
        output = b""
        for byte in data:
            if byte == ord("\r"):
                command, self._line = self._line, ""
                self._heard(command)
                result = self._execute(command)
                output += self.tamper(command, self._echo + (f"\n\r{result}" if result else "").encode() + b"\n\r>")
                self._echo = b""
            elif byte != ord("\n"):
                self._line += chr(byte)
                self._echo += bytes([byte])
        return output

    def _execute(self, command: str) -> str:
        digits = self.relays // 4
        if command == "relay readall":
            return f"{self.commanded:0{digits}X}"
        if match := re.fullmatch(rf"relay writeall ([0-9a-f]{{{digits}}})", command):
            self._switch(int(match[1], 16))
        elif match := re.fullmatch(r"relay (on|off|read) ([0-9A-V]|\d\d)", command):
            relay = int(match[2]) if len(match[2]) == 2 else _LETTERS.index(match[2])
            if relay >= self.relays or (len(match[2]) == 2) != (self.relays > len(_LETTERS)):
                return ""
            if match[1] == "read":
                return "on" if self.commanded >> relay & 1 else "off"
            self._switch(self.commanded & ~(1 << relay) | (match[1] == "on") << relay)
        return ""
