"""The drivers of each role, by the name that a bench file gives."""

from collections.abc import Callable, Mapping

from instruments.digitizers.rigol import RigolDHO800, RigolDS1000Z
from instruments.generators.rigol import RigolDG1000Z
from instruments.roles import Address, Digitizer, Generator, TrimBoard
from instruments.trim_boards.numato import Numato

# (address, output channel, max_vpp)
GENERATORS: dict[str, Callable[[Address, int, float], Generator]] = {"rigol-dg1000z": RigolDG1000Z}
# (address, probe factor by channel)
DIGITIZERS: dict[str, Callable[[Address, Mapping[int, float]], Digitizer]] = {
    "rigol-ds1000z": RigolDS1000Z,
    "rigol-dho800": RigolDHO800,
}
# (address, number of relays)
TRIM_BOARDS: dict[str, Callable[[Address, int], TrimBoard]] = {"numato": Numato}
