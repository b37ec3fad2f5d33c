"""The oscilloscope drivers, and the evidence behind each."""

from instruments.digitizers.rigol import RigolDHO800, RigolDS1000Z
from instruments.roles import Driver

DRIVERS = (
    Driver(
        "rigol-ds1000z",
        "digitizer",
        RigolDS1000Z,
        "Rigol DS1000Z, MSO1000Z",
        "",
        r"RIGOL TECHNOLOGIES,(DS|MSO)1\d\d[24]Z",
    ),
    Driver("rigol-dho800", "digitizer", RigolDHO800, "Rigol DHO800, DHO900", "", r"RIGOL TECHNOLOGIES,DHO[89]\d[24]"),
)
