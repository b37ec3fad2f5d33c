"""A stand-in for MicroPython's `machine`, with the quadrig-trim board's chips behind it. It runs on MicroPython too."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_SELECT_PINS = (6, 7, 8, 9, 14, 15, 20, 21)
_ADDRESSES = (0x2F, 0x2C, 0x2E)


class ChipModel:
    """Takes 16-bit words as its data sheet says, whichever chip the sender has in mind."""

    def __init__(self, name: str, code: int) -> None:
        self.name, self.codes, self.stored = name, [code, code], code
        self.control = self.output = self.burns = self.armings = 0
        self.fuses = {"ad5272": 50, "ad5292": 20}.get(name, 0)

    def transfer(self, word: int) -> int:
        """What it shifts out while `word` goes in."""
        if self.name.startswith("mcp"):
            return self._microchip(word >> 12, word >> 10 & 3, word & 0x3FF)
        reply, self.output = self.output, word
        if self.name == "ad5543":
            self.codes[0] = word
            return 0xFFFF  # it has no output, so the pull-up shows
        if self.name != "ad5443":
            self._fused(word >> 10 & 15, word & 0x3FF)
        elif word >> 12 == 1:
            self.codes[0] = word & 0xFFF
        elif word >> 12 == 2:
            self.output = self.codes[0]
        return reply

    def _microchip(self, address: int, command: int, data: int) -> int:
        top, wipers = (256, 2) if self.name == "mcp4251" else (255, 1)
        if address >= wipers:
            return 0xFC00
        if command == 3:
            return 0xFE00 | self.codes[address]
        self.codes[address] = max(0, min(top, self.codes[address] + 3 - 2 * command if command else data))
        return 0xFFFF

    def _fused(self, command: int, data: int) -> None:
        control = 7 if self.name == "ad5272" else 6
        if command == 1 and self.control & 2:
            self.codes[0] = data
        elif command == 2:
            self.output = self.codes[0]
        elif command == 3 and self.control & 1 and self.burns < self.fuses:
            self.stored, self.burns = self.codes[0], self.burns + 1
        elif command == 4:
            self.codes[0], self.control = self.stored, 0
        elif command == control:
            self.control, self.armings = data & 7, self.armings + (data & 1)
        elif command == control + 1:
            self.output = self.control


class Machine:
    def __init__(self) -> None:
        self.chips: dict[tuple[str, int], ChipModel] = {}  # by bus and slot
        self.levels: dict[int, int] = {}
        self.shifted = self.latched = 0
        board = self

        class Pin:
            OUT = 1

            def __init__(self, number: int, mode: int = 0, value: int = 0) -> None:
                self.number = number
                board.levels[number] = value

            def value(self, level: int) -> None:
                if self.number == 13 and level > board.levels[13]:
                    board.latched = board.shifted
                board.levels[self.number] = level

        class Bus:
            def __init__(self, number: int, **settings: "Any") -> None:
                self.number = number

            def init(self, **settings: "Any") -> None:
                pass

            def write_readinto(self, data: bytes, back: bytearray) -> None:
                reply = board.exchange(self.number, int.from_bytes(data, "big"))
                back[:] = reply.to_bytes(len(data), "big")

            def writeto(self, address: int, data: bytes) -> None:
                board.addressed(address).transfer(int.from_bytes(data, "big"))

            def readfrom(self, address: int, count: int) -> bytes:
                return board.addressed(address).output.to_bytes(count, "big")

        self.Pin, self.SPI, self.I2C = Pin, Bus, Bus

    def unique_id(self) -> bytes:
        return b"\xe6\x61\x00\x01"

    def exchange(self, bus: int, word: int) -> int:
        if bus == 1:
            reply, self.shifted = self.shifted, word
            return reply
        reply = 0xFFFF
        for slot, pin in enumerate(_SELECT_PINS):
            if not self.levels[pin] and ("SPI", slot) in self.chips:
                reply &= self.chips["SPI", slot].transfer(word)
        return reply

    def addressed(self, address: int) -> ChipModel:
        if ("I2C", _ADDRESSES.index(address)) not in self.chips:
            raise OSError(5)
        return self.chips["I2C", _ADDRESSES.index(address)]
