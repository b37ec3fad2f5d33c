"""The simulator of each generator driver. Each takes a World; the flag says that it is on a serial port."""

from typing import Any

from instruments.sim.rigol_generator import SimulatedDG1000Z

SIMULATORS: dict[str, tuple[Any, bool]] = {"rigol-dg1000z": (SimulatedDG1000Z, False)}
