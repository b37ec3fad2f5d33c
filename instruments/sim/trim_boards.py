"""The simulator of each trim board driver: its class, whether it is on a serial port, and its number of relays."""

from typing import Any

from instruments.sim.binary_relays import SimulatedLcus, SimulatedModbusRelay
from instruments.sim.numato import SimulatedNumato
from instruments.sim.quadrig_trim import SimulatedQuadrigTrim
from instruments.sim.scpi_switch import SimulatedScpiSwitch

SIMULATORS: dict[str, tuple[Any, bool, int]] = {
    "numato": (SimulatedNumato, True, 32),
    "lcus": (SimulatedLcus, True, 8),
    "modbus-relay": (SimulatedModbusRelay, True, 32),
    "scpi-switch": (SimulatedScpiSwitch, False, 40),
    "quadrig-trim": (SimulatedQuadrigTrim, True, 32),
}
