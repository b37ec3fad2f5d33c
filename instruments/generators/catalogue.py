"""The generator drivers, and the evidence behind each."""

from instruments.generators.rigol import RigolDG1000Z
from instruments.roles import Driver

DRIVERS = (
    Driver(
        "rigol-dg1000z",
        "generator",
        RigolDG1000Z,
        "Rigol DG1000Z, DG800, DG900",
        "",
        r"RIGOL TECHNOLOGIES,DG(10\d\dZ|[89]\d\d),",
    ),
)
