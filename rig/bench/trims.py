"""The hardware that stands in for a resistor."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from designs.solver.circuit import Reals

UNIFORM = 3**-0.5  # the standard deviation of a value that is anywhere within ±1


@dataclass(frozen=True)
class Ladder:
    """A base resistor in series with steps. Bit k of a code is set when step k is in circuit: its relay is open."""

    part: str
    board: str
    relays: tuple[int, ...]
    base_ohms: float
    step_ohms: tuple[float, ...]
    tolerance: float

    @cached_property
    def bits(self) -> Reals:
        """Shaped (codes, steps)."""
        return (np.arange(2 ** len(self.relays))[:, None] >> np.arange(len(self.relays)) & 1).astype(float)

    @cached_property
    def levels(self) -> Reals:
        """The marked ohms of every code."""
        return np.asarray(self.base_ohms + self.bits @ self.step_ohms)

    @property
    def range_ohms(self) -> tuple[float, float]:
        return self.base_ohms, float(self.levels[-1])

    @cached_property
    def errors(self) -> Reals:
        """Ohms that one standard deviation of each unknown adds at each code: the base, the span, then each step."""
        steps = self.bits * self.step_ohms
        base = np.full(len(steps), max(self.base_ohms, 1.0))
        return np.column_stack([base, steps.sum(axis=1) / 3, steps]) * self.tolerance * UNIFORM

    def nearest_code(self, ohms: float) -> int:
        return int(np.argmin(np.abs(self.levels - ohms)))

    def code(self, closed: Collection[int]) -> int:
        return sum(1 << k for k, relay in enumerate(self.relays) if relay not in closed)

    def closed(self, code: int) -> set[int]:
        return {relay for k, relay in enumerate(self.relays) if not code >> k & 1}


@dataclass(frozen=True)
class Trimmer:
    """A resistor that the operator turns. Its code only counts the times that it was turned."""

    part: str
    range_ohms: tuple[float, float]
    clockwise_raises: bool


Trim = Ladder | Trimmer
