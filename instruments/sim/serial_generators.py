"""A JDS6600 and an FY6900, as their last users left them."""

import re
from collections.abc import Callable

from instruments.sim.output import Outputs
from instruments.sim.scpi import QUERY_S
from instruments.sim.world import World

_SHAPES = ("SIN", "SQU", "RAMP")


class _LineGenerator(Outputs):
    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.log: list[str] = []
        self.tamper: Callable[[str, bytes], bytes] = lambda command, reply: reply  # for faults
        self._input = b""

    def connect(self) -> None:
        """Opening the port changes nothing."""

    def receive(self, data: bytes) -> bytes:
        *lines, self._input = (self._input + data).split(b"\n")
        output = b""
        for command in (line.decode("latin-1").strip() for line in lines):
            self.log.append(command)
            self.world.meter.queries += 1
            self.world.clock.charge(QUERY_S)
            output += self.tamper(command, self._execute(command).encode())
        return output

    def _execute(self, command: str) -> str:
        raise NotImplementedError


class SimulatedJDS6600(_LineGenerator):
    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.ok = ":ok." if world.random("firmware").integers(2) else ":ok"
        self._display_unit = 1

    def _execute(self, command: str) -> str:
        if not (match := re.fullmatch(r":([rw])(\d\d)=(\d+)(?:,(\d))?\.", command)):
            return f"{self.ok}\r\n"  # and does nothing
        register, value, second = int(match[2]), int(match[3]), int(match[4] or 0)
        output, what = self.outputs[2 - register % 2], (register + 1) // 2
        if match[1] == "r":
            fixed = {0: "60", 1: f"19{self.world.seed:08}", 20: f"{self.outputs[1].on:d},{self.outputs[2].on:d}"}
            own = {11: _SHAPES.index(output.shape), 12: f"{round(output.frequency_hz * 100)},{self._display_unit}"}
            own |= {13: round(output.open_vpp * 1000), 14: 1000 + round(output.open_offset_v * 100)}
            return f":r{match[2]}={fixed.get(register) or own.get(what, 0)}.\r\n"
        if register == 20:
            self.outputs[1].on, self.outputs[2].on = bool(value), bool(second)
        elif what == 11:
            output.shape = _SHAPES[min(value, 2)]
        elif what == 12:
            output.frequency_hz = min(max(value, 1) / 100 * {3: 1e-3, 4: 1e-6}.get(second, 1), 60e6)
            self._display_unit = second
        elif what == 13:
            output.open_vpp = min(value, 20_000) / 1000
        elif what == 14:
            output.open_offset_v = (value - 1000) / 100
        self.drive()
        return f"{self.ok}\r\n"


class SimulatedFY6900(_LineGenerator):
    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.takes_hertz = bool(world.random("firmware").integers(2))  # older firmware takes microhertz
        self.empty_answers = int(world.random("empty").integers(2))  # so many of the next queries get one

    def _execute(self, command: str) -> str:
        match = re.fullmatch(r"([RW])([MF])([WFAON])(-?[\d.]*)", command)
        if match and match[1] == "W" and match[4]:
            self._write(2 if match[2] == "F" else 1, match[3], float(match[4]))
            return "\n"
        if not match and command not in ("UMO", "UID"):
            return ""
        if self.empty_answers:
            self.empty_answers -= 1
            return "\n\n"
        o = self.outputs[2 if match and match[2] == "F" else 1]
        values = {"W": _SHAPES.index(o.shape), "F": f"{o.frequency_hz:015.6f}", "A": round(o.open_vpp * 10_000)}
        values |= {
            "O": round(o.open_offset_v * 1000) % 2**32,
            "N": 255 * o.on,
            "UMO": "FY6900-60M",
            "UID": self.world.seed,
        }
        return f"{values[match[3] if match else command]}\n\n"

    def _write(self, n: int, key: str, value: float) -> None:
        output = self.outputs[n]
        self.world.clock.charge(0.15 - QUERY_S)
        if key == "F":
            tenths, rest = divmod(round(min(value * 1e6 if self.takes_hertz else value, 60e12)), 100_000)
            output.frequency_hz = max(tenths * 100_000 + rest % 65536, 1) / 1e6  # the rest is held in 16 bits
        elif key == "W":
            output.shape = _SHAPES[min(int(value), 2)]
        elif key == "A":
            output.open_vpp = min(value, 20)
        elif key == "O":
            output.open_offset_v = value
        else:
            output.on = bool(value)
        self.drive()
