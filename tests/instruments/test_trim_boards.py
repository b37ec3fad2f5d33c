"""Trim board drivers against their simulators."""

import os
from contextlib import closing

import pytest
import serial

from instruments import BenchError
from instruments.sim.numato import SimulatedNumato
from tests.instruments.wiring import TRIM_BOARDS


@pytest.mark.parametrize("relays", [8, 16, 32, 64])
def test_relay_board(wire, relays):
    sim, address = wire(SimulatedNumato, relays, relays)
    sim.commanded = 0b101
    with closing(TRIM_BOARDS["numato"](address, relays)) as board:
        assert (board.read(), sim.world.meter.relay_changes) == ({0, 2}, 0)
        board.write({1, relays - 1})
        assert sim.commanded == 2 | 1 << relays - 1
        sim._switch = lambda state: None
        with pytest.raises(BenchError, match="did not switch relay 1, 3"):
            board.write({3, relays - 1})


def test_relay_board_bytes_and_letters(wire):
    _, address = wire(SimulatedNumato, 1)
    with serial.serial_for_url(address.resource, timeout=1) as port:
        replies = []
        for command in (b"\r", b"relay on V\r", b"relay readall\r", b"nonsense\r"):
            port.write(command)
            replies.append(port.read_until(b">"))
    assert replies[1:] == [b"relay on V\n\r>", b"relay readall\n\r80000000\n\r>", b"nonsense\n\r>"]


def test_relay_board_of_another_size_or_bit_order_or_unplugged(wire):
    sim, address = wire(SimulatedNumato, 0, 16)
    with pytest.raises(BenchError, match="has 16 relays"):
        TRIM_BOARDS["numato"](address, 32)
    with closing(TRIM_BOARDS["numato"](address, 16)) as board:
        sim.tamper = lambda command, reply: reply.replace(b"\ron", b"\roff")
        with pytest.raises(BenchError, match="says that it is open"):
            board.write({0})
        sim.server.close()
        with pytest.raises(BenchError, match="disconnected"):
            board.read()


def test_relay_board_where_there_is_no_pty(wire, monkeypatch):
    def refuse():
        raise OSError

    monkeypatch.setattr(os, "openpty", refuse, raising=False)
    sim, address = wire(SimulatedNumato)
    with closing(TRIM_BOARDS["numato"](address, 32)) as board:
        board.write({4})
    assert (address.resource[:9], sim.commanded) == ("socket://", 16)
