"""What kind of simulated bench to build: `sim`, or `sim:key=value,key=value`."""

from typing import Annotated, Literal

from pydantic import Field

from designs.errors import InputError
from designs.files.tables import Decibels, Fraction, Table, Whole, check_table

SOUNDCARD = "soundcard"


class SimOptions(Table):
    generator: str = "rigol-dg1000z"
    digitizer: str = "rigol-ds1000z"  # a sound card is the generator too
    trim_board: str = "numato"
    channels: Annotated[Whole, Field(ge=2, le=3)] = 3
    bits: Annotated[Whole, Field(ge=1, le=14)] = 8
    span: Annotated[Fraction, Field(gt=0)] = 0.12  # of each trim, either way
    ladder_error: Fraction = 0.005  # of each resistor in a ladder
    trims: Literal["ladder", "manual", "mixed", "digipot", "mdac", "none"] = "ladder"
    chip: str = ""
    ladders: str = ""  # a bench file whose ladders are fitted, in place of the usual trims
    fixture: bool = True
    summing: Fraction | None = None  # the tolerance of two summing resistors, and relays that switch them in
    crosstalk_db: Annotated[Decibels, Field(le=-20)] | None = None
    fault: str = ""  # R1A*2, R1A:open, R1A:short, R1A/R2A (exchanged) or XA:dead


def is_sim(bench: str) -> bool:
    return bench == "sim" or bench.startswith("sim:")


def parse_options(text: str) -> SimOptions:
    """Read what follows `sim:`."""
    pairs = [item.partition("=") for item in text.split(",") if item.strip()]
    for key, sign, _ in pairs:
        if not sign:
            raise InputError(f"sim: expected key=value, found {key!r}. Keys: {', '.join(SimOptions.model_fields)}.")
    from instruments.sim import digitizers, generators, trim_boards

    options = check_table({key.strip(): value.strip() for key, _, value in pairs}, SimOptions, "sim")
    known = {
        "generator": list(generators.SIMULATORS),
        "digitizer": [*digitizers.SIMULATORS, SOUNDCARD],
        "trim_board": list(trim_boards.SIMULATORS),
    }
    for key, names in known.items():
        if getattr(options, key) not in names:
            raise InputError(f"sim: {key}: expected {', '.join(names)}, found {getattr(options, key)!r}.")
    return options
