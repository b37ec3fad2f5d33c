"""What a user asks of a new design, checked."""

import math
from dataclasses import dataclass

from designs.errors import InputError
from designs.files.tables import nearest
from designs.stock import Stock
from designs.synthesis import poles as ideal
from designs.synthesis.boards import FORMS, TOPOLOGIES
from designs.synthesis.poles import ORDERS, PAIRINGS, WIDEST_RATIO, Poles

HIGHEST_USUAL_LIMIT_DB = 60
METHODS = {"exact": ideal.equiripple, "weaver": ideal.weaver}


@dataclass(frozen=True)
class Parts:
    """What a board may be built from."""

    resistors: Stock
    capacitors: Stock
    pairs: bool | None  # None: only if single resistors miss the limit
    gbw_hz: float
    impedance_ohms: float | None
    tolerance: dict[str, float]

    @property
    def tolerance_table(self) -> dict[str, str]:
        return {kind: f"{100 * tolerance:g}%" for kind, tolerance in self.tolerance.items()}


@dataclass(frozen=True)
class Specification:
    topology: str
    band_hz: tuple[float, float]
    count: int | None = None
    limit_db: float | None = None
    method: str = "exact"
    pairing: str = "outermost"
    form: str = "auto"
    a: float | None = None

    def __post_init__(self) -> None:
        choices = {"topology": TOPOLOGIES, "method": tuple(METHODS), "pairing": PAIRINGS, "form": FORMS}
        for name, known in choices.items():
            one_of(name, getattr(self, name), known)
        check_band(self.band_hz)
        if self.count is not None and self.count not in ORDERS:
            near = min(max(self.count, ORDERS[0]), ORDERS[-1])
            raise InputError(f"poles: expected {ORDERS[0]} to {ORDERS[-1]}, found {self.count}. Try --poles {near}.")
        if self.count is None and self.limit_db is None and self.topology != "campbell":
            raise InputError("poles: give --poles, or --suppression or --error to choose them.")
        if self.topology == "campbell" and self.count not in (None, 4):
            raise InputError(f"poles: a Campbell pair has 4, not {self.count}. Try --poles 4, or another topology.")
        if self.a is not None and self.topology != "campbell":
            raise InputError("a: only the campbell topology has it.")
        if self.form != "auto" and self.topology != "state-variable":
            raise InputError("form: only the state-variable topology has it.")

    @property
    def is_equiripple(self) -> bool:
        """Whether the poles are the best for this band, so that parts may be chosen for the best suppression."""
        return self.method == "exact" and self.a is None

    def poles(self) -> tuple[Poles, float]:
        """The poles, and their worst error over the band in degrees."""
        count = 4 if self.topology == "campbell" else self.count
        tried = {n: self._poles(n) for n in ORDERS}
        reached = {n: ideal.error_to_db(max(error, 1e-300)) for n, (_, error) in tried.items()}
        enough = [n for n in ORDERS if reached[n] >= (self.limit_db or 0)]
        if self.limit_db is not None and (count not in enough if count else not enough):
            n = count or max(reached, key=reached.__getitem__)
            cure = f"{enough[0]} poles give {reached[enough[0]]:.2f} dB" if enough else "Narrow the band"
            if self.topology == "campbell":
                cure += ", in an active topology" if enough else ""
            raise InputError(
                f"suppression: {self.limit_db:.4g} dB is beyond the floor of {n} poles over this band, which is "
                f"{reached[n]:.2f} dB ({tried[n][1]:.4g}°). {cure}, or ask for {math.floor(reached[n])} dB."
            )
        return tried[count or enough[0]]

    def _poles(self, count: int) -> tuple[Poles, float]:
        low, high = self.band_hz
        if self.is_equiripple:
            return ideal.equiripple(low, high, count), ideal.least_error_deg(high / low, count)
        half = math.sqrt(ideal.campbell_ratio(self.a) * low / high) if self.a is not None and count == 4 else 1.0
        found = METHODS[self.method](low / half, high * half, count)
        return found, found.error_deg(low, high)


def one_of(name: str, value: str, known: tuple[str, ...]) -> None:
    if value not in known:
        raise InputError(f"{name}: expected {', '.join(known)}, found {value!r}.{nearest(str(value), known)}")


def check_band(band_hz: tuple[float, float]) -> tuple[float, float]:
    low, high = band_hz
    if not (min(band_hz) >= 1e-2 and max(band_hz) <= 1e9):
        raise InputError(f"band: expected frequencies from 0.01 Hz to 1 GHz, found {low:g} and {high:g}.")
    if low > high:
        raise InputError(f"band: it is reversed: {low:g} Hz is above {high:g} Hz. Try --band {high:g} {low:g}.")
    if high < 1.01 * low:
        raise InputError(f"band: it must be at least 1 % wide. Try --band {low:g} {1.0101 * low:.6g}.")
    if high / low > WIDEST_RATIO * 1.000001:
        raise InputError(
            f"band: its ratio may be at most {WIDEST_RATIO:g}, found {high / low:.3g}. "
            f"Try --band {high / WIDEST_RATIO:g} {high:g}."
        )
    return band_hz


def usual_limit(reached_db: float) -> float:
    return min(math.floor(reached_db - 0.7), HIGHEST_USUAL_LIMIT_DB)
