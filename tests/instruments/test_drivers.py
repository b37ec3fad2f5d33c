"""The drivers against the simulators, through real pyvisa and pyserial."""

import os
import re
import time
from contextlib import closing

import numpy as np
import pytest
import pyvisa
import serial

from instruments import BenchError
from instruments.clock import CountedClock
from instruments.digitizers.rigol_readout import parse_preamble
from instruments.drivers import DIGITIZERS, GENERATORS, TRIM_BOARDS
from instruments.links.resources import physical_name, serial_name, visa_name
from instruments.roles import Address, Window
from instruments.sim.numato import SimulatedNumato
from instruments.sim.rigol_generator import SimulatedDG1000Z
from instruments.sim.rigol_scope import SimulatedDHO800, SimulatedDS1000Z
from instruments.sim.servers import SocketServer, serve_serial
from instruments.sim.world import Source, World

SCOPES = {"rigol-ds1000z": SimulatedDS1000Z, "rigol-dho800": SimulatedDHO800}


class Divider:
    slowest_pole_hz = 1e6

    def response(self, frequencies_hz):
        return np.outer([1, 0.5j, 0.25], np.ones(len(frequencies_hz)))


@pytest.fixture
def wire(request):
    """Makes a simulated instrument, and its address."""

    def make(kind, seed=0, *arguments):
        device = kind(World(Divider(), CountedClock(), seed, {1: "input", 2: "i", 4: "q"}), *arguments)
        device.server = serve_serial(device) if kind is SimulatedNumato else SocketServer(device)
        request.addfinalizer(device.server.close)
        return device, Address(device.server.resource, timeout_s=0.4, clock=device.world.clock)

    return make


def ready_scope(wire, name, seed=0, duration_s=0.02):
    sim, address = wire(SCOPES[name], seed)
    sim.world.source = Source(1000, 1.0)
    scope = DIGITIZERS[name](address, {1: 1, 2: 1, 4: 1})
    scope.set_timing(duration_s, 10_000 / duration_s)
    for channel in (1, 2, 4):
        scope.set_window(channel, Window(1.2))
    return sim, scope


def peaks(capture):
    return capture.volts.std(axis=1) * 2**0.5


def once(pattern, damage):
    """Damage the first reply to a command."""
    done = []

    def tamper(command, reply):
        if done or not re.search(pattern, command):
            return reply
        done.append(command)
        return damage(reply)

    tamper.done = done
    return tamper


@pytest.mark.parametrize("seed", range(8))
def test_generator_from_any_state_never_passes_its_limit(wire, seed):
    sim, address = wire(SimulatedDG1000Z, seed)
    with closing(GENERATORS["rigol-dg1000z"](address, 1, 3.0)) as generator:
        assert not sim.outputs[1].on
        generator.play_sine(1234.5, 3.0)
        assert vars(sim.world.source) == vars(Source(1234.5, 1.5))
        with pytest.raises(BenchError, match="max_vpp"):
            generator.play_sine(1000, 3.1)
        table = np.sin(np.arange(8192) / 50)
        generator.play_table(table, 10.5, 2.0)
        np.testing.assert_allclose(sim.world.source.table, table, atol=1e-4)
        generator.off()
    assert (sim.world.source.peak_v, sim.peak_vpp, sim.errors) == (0, 3.0, [])


def test_generator_transcript(wire):
    sim, address = wire(SimulatedDG1000Z)
    with closing(GENERATORS["rigol-dg1000z"](address, 2, 4.0)) as generator:
        generator.play_sine(0.00019999999999999998, 1)
    assert " | ".join(sim.log) == (
        "*IDN? | :OUTP2 OFF | :OUTP2? | :OUTP2:IMP INF | :OUTP2:LOAD? | :SOUR2:VOLT:UNIT VPP | :SOUR2:VOLT:UNIT? | "
        ":SOUR2:APPL:SIN 1000,0.01,0,0 | :SOUR2:APPL:SIN 0.0002,1,0,0 | :SOUR2:APPL? | :OUTP2 ON | :OUTP2?"
    )


def test_generator_that_clamps_is_caught_before_its_output_goes_on(wire):
    sim, address = wire(SimulatedDG1000Z)
    with (
        closing(GENERATORS["rigol-dg1000z"](address, 1, 4.0)) as generator,
        pytest.raises(BenchError, match="reads back"),
    ):
        generator.play_sine(90e6, 1)
    assert ":OUTP1 ON" not in sim.log


def test_generator_that_restarted_is_set_up_again(wire):
    sim, address = wire(SimulatedDG1000Z)
    with closing(GENERATORS["rigol-dg1000z"](address, 1, 4.0)) as generator:
        generator.play_sine(1000, 4)
        sim.outputs[1].on, sim.outputs[1].load_ohms = False, 50
        sim.tamper = once("APPL", lambda reply: b"")
        generator.play_sine(2000, 4)
    assert (sim.world.source.peak_v, sim.peak_vpp) == (2, 4)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", SCOPES)
def test_scope_from_any_state_reads_the_right_volts_afresh(wire, name, seed):
    sim, scope = ready_scope(wire, name, seed, duration_s=(0.02, 0.5)[seed % 2])  # a DHO would roll at the second
    with closing(scope):
        for peak_v in (1.0, 0.6):
            sim.world.source = Source(1000, peak_v)
            capture = scope.capture()
            np.testing.assert_allclose(peaks(capture), peak_v * np.array([1, 0.5, 0.25]), rtol=0.025)
        i, q = np.fft.rfft(capture.volts[1:] * np.hanning(capture.volts.shape[1]))
        assert np.angle(i[5:] / q[5:], deg=True)[np.argmax(np.abs(q[5:]))] == pytest.approx(90, abs=0.5)
        assert (5 + np.argmax(np.abs(q[5:]))) * capture.rate_hz / capture.volts.shape[1] == pytest.approx(
            1000, rel=0.03
        )
    assert sim.errors == []
    assert [sim.channels[n].deskew_s for n in (1, 2, 4)] == [0, 0, 0]


@pytest.mark.parametrize("name", SCOPES)
def test_scope_flags_clipping_and_keeps_to_its_offset_limit(wire, name):
    sim, scope = ready_scope(wire, name)
    with closing(scope):
        scope.set_window(1, Window(0.2))  # the signal now crosses the trigger level too
        sim.world.dc_v["q"] = 9.0
        window = scope.set_window(4, Window(0.3, 9.0))
        capture = scope.capture()
    assert capture.clipped == (True, False, False)
    assert abs(window.centre_v - 9) + 0.29 < window.half_v
    assert capture.volts[2].mean() == pytest.approx(9, rel=0.02)


@pytest.mark.parametrize(
    ("command", "damage"),
    [
        ("DATA", lambda reply: b"#9000000000\n"),
        ("DATA", lambda reply: b"#9000000100" + reply[11:111] + b"\n"),
        ("DATA", lambda reply: reply[:500]),
        ("DATA", lambda reply: reply[:-1] + b"extra\n"),
        ("PRE", lambda reply: b""),
        ("PRE", lambda reply: b"+0\n"),
        ("PRE", lambda reply: re.sub(rb",[^,]+(,[^,]+,[^,]+)$", rb",1.0e-02\1", reply)),
        ("STAT", lambda reply: b"\xff\n"),
    ],
)
def test_one_damaged_reply_costs_only_a_retry(wire, command, damage):
    sim, scope = ready_scope(wire, "rigol-ds1000z")
    sim.memory.empty_reads, sim.tamper = 0, once(command, damage)
    with closing(scope):
        np.testing.assert_allclose(peaks(scope.capture()), [1, 0.5, 0.25], rtol=0.025)
    assert sim.tamper.done


def test_a_record_that_is_not_ready_at_once_is_waited_for(wire):
    sim, scope = ready_scope(wire, "rigol-ds1000z")
    sim.memory.empty_reads = 5
    with closing(scope):
        np.testing.assert_allclose(peaks(scope.capture()), [1, 0.5, 0.25], rtol=0.025)
    assert sim.world.meter.captures == 1


def test_a_late_reply_is_not_taken_for_the_next(wire):
    sim, scope = ready_scope(wire, "rigol-dho800")

    def late(reply):
        sim.unread = reply
        return b""

    sim.tamper = once("SCAL", lambda reply: time.sleep(0.5) or reply)
    with closing(scope):
        assert scope.set_window(2, Window(0.8)).half_v == 0.8
        sim.tamper = once("OFFS", late)
        assert scope.set_window(2, Window(2.0, 0.5)) == Window(2.0, 0.5)


def test_a_record_that_stays_short_or_stale_is_refused(wire):
    sim, scope = ready_scope(wire, "rigol-dho800")
    with closing(scope):
        scope.capture()
        sim._take = lambda start: None
        with pytest.raises(BenchError, match="stale"):
            scope.capture()
        sim.memory.empty_reads = 99
        with pytest.raises(BenchError, match="short record"):
            scope.capture()
        sim._start = lambda sweep: None
        with pytest.raises(BenchError, match="stays stopped"):
            scope.capture()


def test_firmware_that_ignores_an_unsourced_query_still_works(wire):
    sim, address = wire(SimulatedDS1000Z)
    sim.tamper = lambda command, reply: b"" if "TCAL" in command else reply
    with closing(DIGITIZERS["rigol-ds1000z"](address, {1: 1, 2: 1})) as scope:
        assert scope.settings["deskew 2"] == "unknown"


def test_a_wrong_instrument_is_sent_nothing_but_the_question(wire):
    sim, address = wire(SimulatedDHO800)
    with pytest.raises(BenchError, match=r"wrong instrument.*DHO804"):
        GENERATORS["rigol-dg1000z"](address, 1, 1.0)
    with pytest.raises(BenchError, match="expected a Rigol DS1000Z"):
        DIGITIZERS["rigol-ds1000z"](address, {1: 1, 2: 1})
    assert set(sim.log) == {"*IDN?"}


def test_real_preambles():
    screen = parse_preamble("0,0,1200,1,2.000000e-05,-1.456000e-02,0,4.000000e-02,-75,127")
    assert screen.volts(np.array([52, 77], np.uint8)) == pytest.approx([0, 1])
    dho = parse_preamble("2,2,10000,1,4.000000E-7,-2.000000E-3,0.000000,1.3333E-04,0,32768")
    assert (dho.x_increment, dho.volts(np.array([32768 - 7500], np.uint16))[0]) == pytest.approx((4e-7, -1), rel=1e-4)


def test_the_simulated_scope_keeps_its_traps_for_a_plain_client(wire):
    sim, address = wire(SimulatedDHO800)
    sim.unread, sim.running, sim.time_mode = b"", True, "MAIN"
    manager = pyvisa.ResourceManager("@py")
    with manager.open_resource(address.resource, read_termination="\n", write_termination="\n") as client:
        assert client.query(":timebase:main:scale 0.05;:TIMebase:MODE?") == "ROLL"
        assert float(client.query(":TIM:MAIN:SCAL 0.00019999999999999998;:TIM:MAIN:SCAL?")) == 198e-6
        assert client.query(":ACQ:MDEP 100k;:ACQ:MDEP?") == "1.0000E+05"
        assert client.query(":ACQ:MDEP 1.0000E+05;:SYST:ERR?").startswith("-222")
        assert client.query(":STOP;:SING;:TRIG:STAT?") == "STOP"
        client.write(":STOP;:WAV:FORM WORD")
        sim.memory.empty_reads = 0
        assert len(client.query_binary_values(":WAV:DATA?", "H")) == 1000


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


def test_spellings_of_an_address():
    assert (visa_name("COM3"), serial_name("ASRL3::INSTR")) == ("ASRL3::INSTR", "COM3")
    assert physical_name("TCPIP0::localhost::7::SOCKET") == physical_name("tcpip::127.0.0.1::7::socket")
    assert physical_name("TCPIP::127.0.0.1::7::SOCKET") != physical_name("TCPIP::127.0.0.1::8::SOCKET")
    assert physical_name("TCPIP::scope.invalid::INSTR") == physical_name("TCPIP::scope.invalid::5555::SOCKET")
