"""The relays of any simulated board."""

from collections.abc import Callable

from instruments.sim.scpi import QUERY_S
from instruments.sim.world import World

RELAY_S = 0.015


class Relays:
    def __init__(self, world: World, relays: int) -> None:
        self.world, self.relays = world, relays
        self.commanded = 0
        self.stuck: dict[int, bool] = {}  # contacts that stay as they are, whatever the board reports
        self.log: list[str] = []
        self.tamper: Callable[[str, bytes], bytes] = lambda command, reply: reply  # for faults

    def is_closed(self, relay: int) -> bool:
        return self.stuck.get(relay, bool(self.commanded >> relay & 1))

    def connect(self) -> None:
        """Opening the port changes nothing."""

    def _heard(self, command: str) -> None:
        self.log.append(command)
        self.world.meter.queries += 1
        self.world.clock.charge(QUERY_S)

    def _switch(self, state: int) -> None:
        if changes := (state ^ self.commanded).bit_count():
            self.commanded = state
            self.world.meter.relay_changes += changes
            self.world.clock.charge(RELAY_S * changes)
            self.world.disturb()
