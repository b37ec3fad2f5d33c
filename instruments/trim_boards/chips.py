"""Digital potentiometers and multiplying DACs, by their data sheets."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Chip:
    """A rheostat is wiper_ohms + R · code / divisor. A DAC passes code / divisor of its ladder's current."""

    kind: Literal["digipot", "mdac"]
    top_code: int
    divisor: int
    sizes_ohms: tuple[float, ...]  # end to end, or the DAC's ladder
    tolerance: float
    wiper_ohms: float = 0.0
    end_farads: float = 0.0
    wiper_farads: float = 0.0
    wipers: int = 1
    slots: int = 8  # chip selects, or I2C addresses
    fuses: int = 0  # how often its permanent memory can be written


CHIPS = {
    "ad5272": Chip("digipot", 1023, 1024, (20e3, 50e3, 100e3), 0.01, 35, 90e-12, 40e-12, slots=3, fuses=50),
    # Its 1 % holds only for upper codes; below them it is 7 %.
    "ad5292": Chip("digipot", 1023, 1024, (20e3, 50e3, 100e3), 0.07, 60, 85e-12, 65e-12, fuses=20),
    "mcp41hv51": Chip("digipot", 255, 255, (5e3, 10e3, 50e3, 100e3), 0.2, 75, 75e-12, 120e-12),
    "mcp4251": Chip("digipot", 256, 256, (5e3, 10e3, 50e3, 100e3), 0.2, 75, 75e-12, 120e-12, wipers=2),
    "ad5443": Chip("mdac", 4095, 4096, (10e3,), 0.2),
    "ad5543": Chip("mdac", 65535, 65536, (5e3,), 0.2),
}


@dataclass(frozen=True)
class Tap:
    """One wiper or DAC on a trim board."""

    chip: str
    slot: int  # the SPI chip select; for an AD5272, 0, 1 or 2 for the I2C address 2F, 2C or 2E
    wiper: int = 0

    @property
    def bus(self) -> str:
        return "I2C" if self.chip == "ad5272" else "SPI"
