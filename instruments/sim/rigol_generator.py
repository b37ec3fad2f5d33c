"""A Rigol DG1000Z, as its last user left it."""

import math
from dataclasses import dataclass

import numpy as np

from instruments.sim.scpi import ScpiDevice, choose, switch
from instruments.sim.world import Reals, Source, World

_RELAY_S = 0.08
_TABLE_POINTS = 8192


@dataclass
class _Output:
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

    def set_amplitude(self, value: float) -> None:
        if self.unit == "DBM":
            value = math.sqrt(10 ** (value / 10) * 1e-3 * self.load_ohms)
        vpp = value if self.unit == "VPP" else value * math.sqrt(8)
        self.open_vpp = min(max(float(f"{vpp:.5g}") / self.shown, 0.002), 20.0)


class SimulatedDG1000Z(ScpiDevice):
    """Output 1 drives the board. `peak_vpp` is the most that it ever put out."""

    def __init__(self, world: World) -> None:
        rng = world.random("generator")
        super().__init__(world, f"Rigol Technologies,DG1062Z,DG1ZASIM{world.seed:06},03.01.12")
        self.outputs = {1: _Output(), 2: _Output()}
        self.outputs[1] = _Output(
            on=bool(rng.integers(2)),
            shape=str(rng.choice(["SIN", "SQU", "RAMP"])),
            frequency_hz=float(rng.choice([50, 1e3, 1e6])),
            open_offset_v=float(rng.choice([0, 0.2])),
            load_ohms=float(rng.choice([50, 50, 600])),
            unit=str(rng.choice(["VPP", "VRMS", "DBM"])),
        )
        self.outputs[1].open_vpp = 0.02 if self.outputs[1].on else float(rng.choice([1, 10, 20]))
        self.peak_vpp = 0.0
        self.byte_order = "<"
        self._packets = b""
        out = self.outputs
        self.on("*OPC?", lambda n, text: "1")
        self.setting(":OUTPut#[:STATe]", lambda n: "ON" if out[n].on else "OFF", self._set_output)
        for name in ("IMPedance", "LOAD"):
            self.setting(f":OUTPut#:{name}", lambda n: f"{min(out[n].load_ohms, 9.9e37):.6E}", self._set_load)
        self.setting("[:SOURce#]:FUNCtion[:SHAPe]", lambda n: out[n].shape, self._set_shape)
        self.setting("[:SOURce#]:FREQuency[:FIXed]", lambda n: f"{out[n].frequency_hz:.6E}", self._set_frequency)
        self.setting("[:SOURce#]:VOLTage:UNIT", lambda n: out[n].unit, self._set_unit)
        self.setting(
            "[:SOURce#]:VOLTage:OFFSet", lambda n: f"{out[n].open_offset_v * out[n].shown:.6E}", self._set_offset
        )
        self.setting("[:SOURce#]:VOLTage[:AMPLitude]", lambda n: f"{out[n].amplitude:.6E}", self._set_amplitude)
        self.on("[:SOURce#]:APPLy:SINusoid", self._apply_sine)
        self.on("[:SOURce#]:APPLy?", self._applied)
        self.on("[:SOURce#][:TRACe]:DATA:DAC16", self._load_table)
        self._drive()

    def _drive(self) -> None:
        output = self.outputs[1]
        ramp = np.linspace(-1, 1, _TABLE_POINTS)
        table = {"SIN": None, "SQU": np.sign(ramp), "RAMP": ramp, "USER": output.table}[output.shape]
        vpp = output.open_vpp * output.on
        self.peak_vpp = max(self.peak_vpp, vpp)
        self.world.source = Source(output.frequency_hz, vpp / 2, output.open_offset_v * output.on, table)
        self.world.disturb()

    def _set_output(self, n: int, text: str) -> None:
        if n == 1 and switch(text) and not self.outputs[n].on:
            self.world.live_from = self.world.clock.now() + _RELAY_S
        self.outputs[n].on = switch(text)
        self._drive()

    def _set_load(self, n: int, text: str) -> None:
        output = self.outputs[n]
        output.load_ohms = math.inf if text.upper().startswith("INF") else min(max(float(text), 1), 10_000)
        if math.isinf(output.load_ohms) and output.unit == "DBM":
            output.unit = "VRMS"  # dBm needs a load

    def _set_unit(self, n: int, text: str) -> None:
        unit = choose(text, "VPP", "VRMS", "DBM")
        if unit == "DBM" and math.isinf(self.outputs[n].load_ohms):
            raise ValueError(text)
        self.outputs[n].unit = unit

    def _set_shape(self, n: int, text: str) -> None:
        self.outputs[n].shape = choose(text, "SINusoid", "SQUare", "RAMP", "USER")
        self._drive()

    def _set_frequency(self, n: int, text: str) -> None:
        self.outputs[n].frequency_hz = min(max(round(float(text), 6), 1e-6), 60e6)
        self._drive()

    def _set_amplitude(self, n: int, text: str) -> None:
        self.outputs[n].set_amplitude(float(text))
        self._drive()

    def _set_offset(self, n: int, text: str) -> None:
        self.outputs[n].open_offset_v = min(max(float(text) / self.outputs[n].shown, -10), 10)
        self._drive()

    def _apply_sine(self, n: int, text: str) -> None:
        given = [word for word in text.split(",") if word]
        frequency, amplitude, offset = [*given, *["1000", "5", "0"][len(given) :]][:3]
        self.outputs[n].shape = "SIN"
        self._set_amplitude(n, amplitude)
        self._set_frequency(n, frequency)
        self._set_offset(n, offset)

    def _applied(self, n: int, text: str) -> str:
        output = self.outputs[n]
        numbers = (output.frequency_hz, output.amplitude, output.open_offset_v * output.shown, 0)
        return '"' + ",".join([output.shape, *(f"{value:.6E}" for value in numbers)]) + '"'

    def _load_table(self, n: int, text: str) -> None:
        _, flag, _ = (word.strip() for word in text.split(","))
        if not 16 <= len(self.block) <= 32768:
            raise ValueError(text)
        self._packets += self.block
        if choose(flag, "CON", "END") == "END":
            packets, self._packets = self._packets, b""
            table = (np.frombuffer(packets, f"{self.byte_order}u2") & 0x3FFF) / 0x3FFF * 2 - 1
            where = np.arange(_TABLE_POINTS) * len(table) / _TABLE_POINTS
            self.outputs[n].table = np.interp(where, np.arange(len(table)), table, period=len(table))
            self._set_shape(n, "USER")
