"""The trim board drivers, and the evidence behind each."""

from instruments.roles import Driver
from instruments.trim_boards.numato import Numato

DRIVERS = (Driver("numato", "trim_board", Numato, "Numato USB relay boards", "", link="serial"),)
