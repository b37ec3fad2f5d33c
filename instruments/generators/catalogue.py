"""The generator drivers, and the evidence behind each."""

from instruments.generators import keysight, rigol, siglent
from instruments.generators.serial_dds import FY6900, JDS6600
from instruments.roles import Driver

_CLIENT = "PyMeasure's driver sets and reads the simulator. The table upload rests on {} alone."
_NO_CLIENT = "The commands and replies of others' drivers. No outside client has been run against the simulator."
DRIVERS = (
    Driver(
        "rigol-dg1000z",
        "generator",
        rigol.RigolDG1000Z,
        "Rigol DG1000Z, DG800, DG900",
        _CLIENT.format("the vendor's guide"),
        rigol.IDENTITY,
    ),
    Driver(
        "keysight-33500",
        "generator",
        keysight.Keysight33500,
        "Keysight 33500B",
        "PyMeasure's driver sets and reads the simulator, and uploads a table to it.",
        keysight.IDENTITY,
    ),
    Driver(
        "siglent-sdg",
        "generator",
        siglent.SiglentSDG,
        "Siglent SDG1000X, SDG2000X",
        "Replies recorded from an SDG2042X parse to the right values.",
        siglent.IDENTITY,
    ),
    Driver("jds6600", "generator", JDS6600, "JDS6600", _NO_CLIENT, link="serial"),
    Driver("fy6900", "generator", FY6900, "FeelTech FY6800, FY6900", _NO_CLIENT, link="serial"),
)
