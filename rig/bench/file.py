"""The bench file: what is wired to the board."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import Field

from designs.design import PORTS, Design, find_resistor
from designs.errors import InputError
from designs.files.tables import (
    Decibels,
    Fraction,
    Ohms,
    OhmsOrZero,
    Positive,
    Seconds,
    Table,
    Volts,
    Whole,
    check_table,
    nearest,
    parse_toml,
)
from instruments.clock import Clock
from instruments.drivers import drivers_for
from instruments.links.resources import physical_name, visa_name
from instruments.roles import Address
from rig.bench.trims import Ladder, Trim, Trimmer

FORMAT = 1
CalibrationMethod = Literal["through", "swap", "matrix"]
_USUAL_VPP = 4.0
_MANUAL_RANGE = 0.15
_Channel = Annotated[Whole, Field(ge=1, le=8)]


class InstrumentTable(Table):
    driver: str
    resource: Annotated[str, Field(min_length=1)]
    timeout_s: Annotated[Seconds, Field(ge=0.05, le=600)] = 2.0


class _Generator(InstrumentTable):
    max_vpp: Annotated[Volts, Field(ge=0.01)] = 2.0
    level_vpp: Annotated[Volts, Field(ge=0.005)] | None = None
    channel: Annotated[Whole, Field(ge=1, le=2)] = 1


class _Channels(Table):
    input: _Channel | None = None
    i: _Channel
    q: _Channel


class _Probes(Table):
    input: Positive = 1.0
    i: Positive = 1.0
    q: Positive = 1.0


class _Digitizer(InstrumentTable):
    channels: _Channels
    probes: _Probes = _Probes()
    crosstalk_db: Annotated[Decibels, Field(le=-20)] = -100.0


class _TrimBoard(InstrumentTable):
    relays: Annotated[Whole, Field(ge=1, le=64)]


class Relay(Table):
    board: str
    relay: Whole


class _Fixture(Table):
    through: Relay | None = None
    swap: Relay | None = None
    ground: dict[Literal["input", "i", "q"], Relay] = {}  # noqa: RUF012


class _Calibration(Table):
    method: CalibrationMethod = "through"
    max_age_s: Seconds = 4 * 3600


class _Ladder(Table):
    kind: Literal["ladder"]
    board: str
    relays: Annotated[tuple[Whole, ...], Field(min_length=1, max_length=14)]
    base_ohms: OhmsOrZero
    step_ohms: tuple[Ohms, ...]
    tolerance: Fraction = 0.01


class _Manual(Table):
    kind: Literal["manual"]
    min_ohms: OhmsOrZero | None = None
    max_ohms: Ohms | None = None
    clockwise: Literal["raises", "lowers"] = "raises"


class BenchFile(Table):
    format: Whole
    visa_library: str = "@py"
    generator: _Generator
    digitizer: _Digitizer
    trim_board: dict[str, _TrimBoard] = {}  # noqa: RUF012
    fixture: _Fixture = _Fixture()
    calibration: _Calibration = _Calibration()
    trim: dict[str, dict[str, Any]] = {}  # noqa: RUF012


@dataclass(frozen=True)
class Bench:
    """A bench file, checked against itself and against a design."""

    file: BenchFile
    trims: Mapping[str, Trim]
    source: str
    text: str
    clock: Clock = field(default_factory=Clock)
    simulated: bool = False  # the built-in bench, whose addresses change from run to run

    @property
    def channels(self) -> dict[str, int]:
        """The digitizer's channel for each port that is measured, in the order input, I, Q."""
        return {port: number for port in PORTS if (number := getattr(self.file.digitizer.channels, port))}

    @property
    def level_vpp(self) -> float:
        """The drive. By default just under the limit, so that a generator's rounding cannot pass it."""
        generator = self.file.generator
        return generator.level_vpp or 0.99 * min(generator.max_vpp, _USUAL_VPP)

    @property
    def instruments(self) -> dict[str, InstrumentTable]:
        boards = {f"trim_board.{name}": board for name, board in self.file.trim_board.items()}
        return {"generator": self.file.generator, "digitizer": self.file.digitizer, **boards}

    @property
    def fixture_relays(self) -> dict[str, Relay]:
        fixture = self.file.fixture
        named = {"through": fixture.through, "swap": fixture.swap} | {
            f"ground.{p}": r for p, r in fixture.ground.items()
        }
        return {name: relay for name, relay in named.items() if relay}

    def address(self, instrument: InstrumentTable) -> Address:
        return Address(instrument.resource, instrument.timeout_s, self.file.visa_library, self.clock)

    def label(self, port: str) -> str:
        return f"Channel {self.channels[port]} ({port if port == 'input' else port.upper()})"


def parse_bench(text: str, design: Design, source: str = "bench") -> Bench:
    """Check a bench file completely, without touching an instrument."""
    file = parse_toml(text, BenchFile, source, FORMAT)
    trims: dict[str, Trim] = {}
    for name, table in file.trim.items():
        trim = _trim(name, table, design, source)
        if trims.setdefault(trim.part, trim) is not trim:
            raise InputError(f"{source}: trim.{name}: {trim.part} has two tables.")
    bench = Bench(file, trims, source, text)
    for key, problem in (*_instrument_problems(bench), *_relay_problems(bench)):
        raise InputError(f"{source}: {key}: {problem}")
    return bench


def _trim(name: str, table: Mapping[str, Any], design: Design, source: str) -> Trim:
    place = f"{source}: trim.{name}"
    part = find_resistor(design.circuit.netlist, name, place)
    if table.get("kind") == "manual":
        manual = check_table(table, _Manual, source, ("trim", name))
        nominal = float(design.nominal[design.parts.index(part)])
        low = nominal * (1 - _MANUAL_RANGE) if manual.min_ohms is None else max(manual.min_ohms, nominal / 100)
        high = manual.max_ohms or nominal * (1 + _MANUAL_RANGE)
        if low >= high:
            raise InputError(f"{place}: min_ohms ({low:g}) must be under max_ohms ({high:g}).")
        return Trimmer(part, (low, high), manual.clockwise == "raises")
    if table.get("kind", "ladder") != "ladder":
        raise InputError(f'{place}.kind: expected "ladder" or "manual", found {table["kind"]!r}.')
    ladder = check_table(table, _Ladder, source, ("trim", name))
    if len(ladder.relays) != len(ladder.step_ohms):
        raise InputError(f"{place}.step_ohms: {len(ladder.step_ohms)} steps for {len(ladder.relays)} relays.")
    base_ohms = max(ladder.base_ohms, 0.1)  # with no base there are still the contacts
    return Ladder(part, ladder.board, ladder.relays, base_ohms, ladder.step_ohms, ladder.tolerance)


def _instrument_problems(bench: Bench) -> Iterator[tuple[str, str]]:
    users: dict[str, str] = {}
    roles: dict[str, Mapping[str, object]] = {
        "generator": drivers_for("generator"),
        "digitizer": drivers_for("digitizer"),
    }
    for key, instrument in bench.instruments.items():
        drivers = roles.get(key, drivers_for("trim_board"))
        if instrument.driver not in drivers:
            hint = nearest(instrument.driver, drivers)
            yield f"{key}.driver", f"expected {' or '.join(drivers)}, found {instrument.driver!r}.{hint}"
        if key in roles:
            try:
                visa_name(instrument.resource)
            except ValueError as error:
                yield f"{key}.resource", f"{error}."
        if (other := users.setdefault(physical_name(instrument.resource), key)) != key:
            yield f"{key}.resource", f"{instrument.resource} is also the {other}'s."
    if len(set(bench.channels.values())) < len(bench.channels):
        yield "digitizer.channels", "a channel is used twice."
    if bench.level_vpp > bench.file.generator.max_vpp:
        yield "generator.level_vpp", f"{bench.level_vpp:g} is above max_vpp, {bench.file.generator.max_vpp:g}."


def _relay_problems(bench: Bench) -> Iterator[tuple[str, str]]:
    uses = [(f"trim.{t.part}", t.board, r) for t in bench.trims.values() if isinstance(t, Ladder) for r in t.relays]
    uses += [(f"fixture.{name}", relay.board, relay.relay) for name, relay in bench.fixture_relays.items()]
    boards = bench.file.trim_board
    users: dict[tuple[str, int], str] = {}
    for key, board, relay in uses:
        if board not in boards:
            yield f"{key}.board", f"there is no [trim_board.{board}].{nearest(board, boards)}"
        elif relay >= boards[board].relays:
            yield key, f"board {board} has relays 0 to {boards[board].relays - 1}, so no relay {relay}."
        elif (board, relay) in users:
            yield key, f"relay {relay} of board {board} is used twice: also by {users[board, relay]}."
        users[board, relay] = key
