"""The simulator of each scope driver. Each takes a World."""

from typing import Any

from instruments.sim.other_scopes import SimulatedDSOX, SimulatedSDS
from instruments.sim.rigol_scope import SimulatedDHO800, SimulatedDS1000Z

SIMULATORS: dict[str, Any] = {
    "rigol-ds1000z": SimulatedDS1000Z,
    "rigol-dho800": SimulatedDHO800,
    "siglent-sds1000xe": SimulatedSDS,
    "keysight-infiniivision": SimulatedDSOX,
}
