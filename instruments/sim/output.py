"""A simulated generator's output stage."""

import math
from dataclasses import dataclass

import numpy as np

from instruments.sim.world import Reals, Source, World

TABLE_POINTS = 8192


@dataclass
class Output:
    on: bool = False
    shape: str = "SIN"
    frequency_hz: float = 1000.0
    open_vpp: float = 1.0  # the load setting changes only the numbers shown
    open_offset_v: float = 0.0
    load_ohms: float = 50.0
    unit: str = "VPP"
    table: Reals | None = None

    @property
    def shown(self) -> float:
        return 1.0 if math.isinf(self.load_ohms) else self.load_ohms / (self.load_ohms + 50)

    @property
    def amplitude(self) -> float:
        rms = self.open_vpp * self.shown / math.sqrt(8)
        if self.unit == "DBM":
            return 10 * math.log10(rms**2 / self.load_ohms / 1e-3)
        return rms if self.unit == "VRMS" else self.open_vpp * self.shown

    def set_load(self, ohms: float) -> None:
        self.load_ohms = ohms
        if math.isinf(ohms) and self.unit == "DBM":
            self.unit = "VRMS"  # dBm needs a load

    def set_amplitude(self, value: float) -> None:
        if self.unit == "DBM":
            value = math.sqrt(10 ** (value / 10) * 1e-3 * self.load_ohms)
        vpp = value if self.unit == "VPP" else value * math.sqrt(8)
        self.open_vpp = min(max(float(f"{vpp:.5g}") / self.shown, 0.002), 20.0)


class Outputs:
    """Output 1 drives the board, and output 2 a receiver's Q input. `peak_vpp` is the most that either put out."""

    relay_s = 0.08  # until the output is live

    def __init__(self, world: World) -> None:
        self.world, rng = world, world.random("generator")
        self.outputs = {1: Output(), 2: Output()}
        self.outputs[1] = Output(
            on=bool(rng.integers(2)),
            shape=str(rng.choice(["SIN", "SQU", "RAMP"])),
            frequency_hz=float(rng.choice([50, 1e3, 1e6])),
            open_offset_v=float(rng.choice([0, 0.2])),
            load_ohms=float(rng.choice([50, 50, 600])),
            unit=str(rng.choice(["VPP", "VRMS", "DBM"])),
        )
        self.outputs[1].open_vpp = 0.02 if self.outputs[1].on else float(rng.choice([1, 10, 20]))
        own = world.random("second output")
        self.outputs[2] = Output(open_vpp=float(own.choice([1, 20])), unit=str(own.choice(["VPP", "VRMS"])))
        self._second_gain, self._skew_s, self._restarts = own.uniform(0.99, 1.01), own.uniform(-2e-8, 2e-8), 0
        self._second_delay_s = own.uniform(0, 1)
        self.peak_vpp = 0.0
        self._was_on = self.outputs[1].on
        self.drive()

    @property
    def is_on(self) -> bool:
        return self.outputs[1].on or self.outputs[2].on

    def restart(self, aligned: bool) -> None:
        """A change leaves the outputs at any phase to each other. Aligned, they still differ by a part of a sample."""
        self._restarts += 1
        chance = self.world.random("alignment", self._restarts).uniform(-1, 1)
        self._second_delay_s = self._skew_s + 5e-9 * chance if aligned else chance
        self.drive()

    def drive(self) -> None:
        """Tell the world of a change."""
        output = self.outputs[1]
        ramp = np.linspace(-1, 1, TABLE_POINTS)
        table = {"SIN": None, "SQU": np.sign(ramp), "RAMP": ramp}.get(output.shape, output.table)
        vpp = output.open_vpp * output.on
        if output.on and not self._was_on:
            self.world.live_from = self.world.clock.now() + self.relay_s
        self.peak_vpp, self._was_on = max(self.peak_vpp, vpp), output.on
        self.world.source = Source(output.frequency_hz, vpp / 2, output.open_offset_v * output.on, table)
        other = self.outputs[2]
        table = {"SIN": None, "SQU": np.sign(ramp), "RAMP": ramp}.get(other.shape, other.table)
        self.peak_vpp, peak_v = max(self.peak_vpp, other.open_vpp * other.on), other.open_vpp * other.on / 2
        self.world.second = Source(other.frequency_hz, peak_v * self._second_gain, 0.0, table, self._second_delay_s)
        self.world.disturb()
