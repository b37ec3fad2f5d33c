"""A shift: unit after unit, with a reference unit at the start and at intervals."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

from designs.errors import InputError
from instruments.errors import BenchError
from rig.jobs.inputs import Number
from rig.jobs.station import Station, label
from rig.production.results import Tested
from rig.production.statistics import first_and_last, passed_share


@dataclass(frozen=True)
class Reference:
    serial: str
    every: int | None  # units; None for the start alone
    drift: Number | None
    rebase: bool


@dataclass
class Tally:
    runs: list[dict[str, Any]] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        first, last = first_and_last(self.runs)
        shares = {"first_pass_yield": passed_share(first), "final_yield": passed_share(last)}
        return {"units": len(first), "runs": self.runs} | {key: x for key, x in shares.items() if x is not None}


class Console(Protocol):
    def serials(self) -> Iterator[str]:
        """Until the shift ends."""

    def expect(self, message: str) -> None:
        """Say what must be scanned next."""

    def verdict(self, result: Tested, tally: Tally) -> None: ...

    def fault(self, serial: str, error: BenchError, tally: Tally) -> None: ...


def run_shift(station: Station, console: Console, reference: Reference | None, tally: Tally) -> None:
    """A bench fault is one unit's ERROR. A fault of the store or of the reference stops the line."""
    since: list[str] | None = None  # the units since the reference was last good

    def is_due() -> bool:
        return reference is not None and (since is None or len(since) >= (reference.every or len(since) + 1))

    def announce() -> None:
        if reference and is_due():
            console.expect(f"Put the reference unit, {reference.serial}, on the fixture and scan it.")

    announce()
    for typed in console.serials():
        try:
            serial = label("serial", typed)
        except InputError as error:
            console.expect(f"{error} Scan it again.")
            continue
        if reference and serial == reference.serial:
            try:
                result = station.check_reference(serial, reference.drift, rebase=reference.rebase and since is None)
            except BenchError as error:
                error.add_note("The line is stopped." + f" Test these again: {', '.join(since or ())}." * bool(since))
                raise
            since = []
            console.verdict(result, tally)
        elif serial and is_due():
            console.expect(f"{serial} was not tested.")
        elif serial:
            _test(station, console, serial, tally)
            since = [*(since or ()), serial] if reference else None
        announce()


def _test(station: Station, console: Console, serial: str, tally: Tally) -> None:
    keys = ("run_id", "serial", "attempt")
    try:
        result = station.test(serial)
    except BenchError as error:
        tally.runs.append({key: vars(error)[key] for key in keys} | {"verdict": "ERROR", "error": str(error)})
        console.fault(serial, error, tally)
    else:
        tally.runs.append({key: getattr(result, key) for key in (*keys, "verdict")})
        console.verdict(result, tally)
