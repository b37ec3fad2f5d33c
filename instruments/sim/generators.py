"""The simulator of each generator driver. Each takes a World; the flag says that it is on a serial port."""

from typing import Any

from instruments.sim.rigol_generator import SimulatedDG1000Z
from instruments.sim.scpi_generators import Simulated33500, SimulatedSDG
from instruments.sim.serial_generators import SimulatedFY6900, SimulatedJDS6600

SIMULATORS: dict[str, tuple[Any, bool]] = {
    "rigol-dg1000z": (SimulatedDG1000Z, False),
    "keysight-33500": (Simulated33500, False),
    "siglent-sdg": (SimulatedSDG, False),
    "jds6600": (SimulatedJDS6600, True),
    "fy6900": (SimulatedFY6900, True),
}
