"""Relay boards with binary frames: LCUS and Modbus RTU."""

from instruments.sim.relays import Relays
from instruments.sim.world import World


class SimulatedLcus(Relays):
    def __init__(self, world: World, relays: int = 8) -> None:
        super().__init__(world, relays)
        self.answers = True  # many clones do not
        self.lost_frames = 0  # so many of the next come too soon after another, and are lost
        self._input = b""

    def receive(self, data: bytes) -> bytes:
        self._input, output = self._input + data, b""
        while self._input and not (self._input[0] == 0xA0 and len(self._input) < 4):
            size = 4 if self._input[0] == 0xA0 else 1
            frame, self._input = self._input[:size], self._input[size:]
            self.log.append(frame.hex(" "))
            if frame == b"\xff" and self.answers:
                self.world.clock.charge(0.01 * self.relays)  # at 9600 baud
                lines = (f"CH{n + 1}: {'ON' if self.commanded >> n & 1 else 'OFF'}\r\n" for n in range(self.relays))
                output += self.tamper("ff", "".join(lines).encode())
            elif size == 4 and self.lost_frames:
                self.lost_frames -= 1
            elif size == 4 and sum(frame[:3]) & 0xFF == frame[3] and 1 <= frame[1] <= self.relays:
                self._switch(self.commanded & ~(1 << frame[1] - 1) | (frame[2] & 1) << frame[1] - 1)
        return output


def _sealed(frame: bytes) -> bytes:
    """With its CRC. Written out, not taken from pymodbus, so that the driver's frames meet a second opinion."""
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return frame + crc.to_bytes(2, "little")


class SimulatedModbusRelay(Relays):
    """Unit 1. A frame that is damaged, or for another unit, gets no reply."""

    def __init__(self, world: World, relays: int = 32) -> None:
        super().__init__(world, relays)
        self._input = b""

    def receive(self, data: bytes) -> bytes:
        frame = self._input = self._input + data
        if len(frame) < 8 or (frame[1] == 0x0F and len(frame) < 9 + frame[6]):
            return b""
        self._input = b""
        self._heard(frame.hex(" "))
        if frame[0] != 1 or _sealed(frame[:-2]) != frame:
            return b""
        return self.tamper(frame.hex(" "), _sealed(frame[:1] + self._execute(frame[1], frame[2:-2])))

    def _execute(self, function: int, body: bytes) -> bytes:
        first, value = int.from_bytes(body[:2]), int.from_bytes(body[2:4])
        count = 1 if function == 5 else value
        if function not in (1, 5, 15) or first + count > self.relays or (function == 5 and value not in (0, 0xFF00)):
            return bytes([function | 0x80, 3 if function in (1, 5, 15) else 1])
        mask = (1 << count) - 1
        if function == 1:
            return bytes([1, size := -(-count // 8)]) + (self.commanded >> first & mask).to_bytes(size, "little")
        bits = int(value != 0) if function == 5 else int.from_bytes(body[5:], "little") & mask
        self._switch(self.commanded & ~(mask << first) | bits << first)
        return bytes([function]) + body[:4]
