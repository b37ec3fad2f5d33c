"""A 34970A with cards of 20 relays."""

from functools import partial

from instruments.sim.relays import Relays
from instruments.sim.scpi import ScpiDevice
from instruments.sim.world import World


class SimulatedScpiSwitch(ScpiDevice, Relays):
    def __init__(self, world: World, relays: int = 40) -> None:
        Relays.__init__(self, world, relays)
        ScpiDevice.__init__(self, world, "HEWLETT-PACKARD,34970A,0,13-2-2")
        self.multiplexer = False  # a card that holds only one channel closed
        self._busy_polls = 0
        self.on(":ROUTe:CLOSe", partial(self._move, True))
        self.on(":ROUTe:OPEN", partial(self._move, False))
        self.on(":ROUTe:CLOSe?", lambda n, text: ",".join(str(self.commanded >> r & 1) for r in self._listed(text)))
        self.on(":ROUTe:DONE?", lambda n, text: self._done())

    def _listed(self, text: str) -> list[int]:
        channels = [n for item in text.strip("(@)").split(",") for n in range(int(item[:3]), int(item[-3:]) + 1)]
        relays = [(n // 100 - 1) * 20 + n % 100 - 1 for n in channels]
        if not all(1 <= n % 100 <= 20 for n in channels) or not all(0 <= relay < self.relays for relay in relays):
            raise ValueError(text)
        return relays

    def _move(self, close: bool, n: int, text: str) -> None:
        for relay in self._listed(text):
            self._switch((0 if self.multiplexer and close else self.commanded) & ~(1 << relay) | close << relay)
        self._busy_polls = 1

    def _done(self) -> str:
        self._busy_polls -= 1
        return "1" if self._busy_polls < 0 else "0"
