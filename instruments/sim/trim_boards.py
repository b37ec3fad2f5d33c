"""The simulator of each trim board driver: its class, whether it is on a serial port, and its usual number of relays."""

from typing import Any

from instruments.sim.numato import SimulatedNumato

SIMULATORS: dict[str, tuple[Any, bool, int]] = {"numato": (SimulatedNumato, True, 32)}
