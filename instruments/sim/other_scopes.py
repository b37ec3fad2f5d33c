"""A Siglent SDS1104X-E and a Keysight DSOX1204G, as their last users left them."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from instruments.sim.front_end import Channel, FrontEnd, Quality
from instruments.sim.scpi import ScpiDevice, choose, switch
from instruments.sim.world import Reals, World


class _EightBitScope(ScpiDevice):
    def __init__(self, world: World, identity: str) -> None:
        super().__init__(world, identity)
        rng = world.random("scope")
        self.front_end = FrontEnd(world, Quality(0.03, 2e-4, harmonics_db=-52, ripple_divisions=0.004))
        self.channels = {n: Channel.as_left(rng, n) for n in range(1, 5)}
        self.timebase_s = 1e-6
        self.words: dict[str, str] = {}  # settings that are only words
        self.record: dict[int, tuple[Channel, Reals]] = {}
        self.empty_reads = int(rng.integers(2))

    def _word(self, spec: str, start: str, *choices: str) -> None:
        key = re.sub("[a-z]", "", spec)
        self.words[key] = start
        self.setting(spec, lambda n: self.words[key], lambda n, text: self.words.update({key: choose(text, *choices)}))

    def _own(self, spec: str, name: str, parse: Callable[[str], object], show: Callable[[object], str]) -> None:
        channels = self.channels
        self.setting(
            spec, lambda n: show(getattr(channels[n], name)), lambda n, text: setattr(channels[n], name, parse(text))
        )

    def _set_scale(self, n: int, text: str) -> None:
        channel = self.channels[n]
        channel.scale = float(f"{min(max(float(text.rstrip('Vv')) / channel.probe, 5e-4), 10):.3g}")
        self._set_offset(n, channel.offset * channel.probe)

    def _set_offset(self, n: int, volts: float) -> None:
        channel = self.channels[n]
        limit = 2 if channel.scale < 0.12 else 20
        channel.offset = float(f"{min(max(volts / channel.probe, -limit), limit):.3g}")

    def _take(self, start: float, rate_hz: float, samples: int, averaging: bool) -> None:
        channels = {n: replace(channel) for n, channel in self.channels.items() if channel.on}
        rows = self.front_end.record(channels, start, rate_hz, samples)
        self.record = {
            n: (channels[n], (r + np.roll(r, samples // 7)) / 2 if averaging else r) for n, r in rows.items()
        }
        self.world.meter.captures += 1


class SimulatedSDS(_EightBitScope):
    """Headers are on until CHDR OFF. Stopped, it ignores the depth. A block has a prefix and two line ends."""

    def __init__(self, world: World, model: str = "SDS1104X-E") -> None:
        super().__init__(world, f"Siglent Technologies,{model},SDSSIM{world.seed:06},7.1.1.3.23")
        self.mode, self.depth, self.spacing, self.source, self.level_v = "STOP", "14K", 4, 1, 0.0
        self._flags, self._done_at, self._started_at, ch = 1, math.inf, 0.0, self.channels
        self._word(":CHDR", "SHORT", "SHORT", "LONG", "OFF")
        self._word(":ACQW", "AVERAGE", "SAMPLING", "PEAK_DETECT", "AVERAGE", "HIGH_RES")
        self._own(":C#:TRAce", "on", switch, lambda on: "ON" if on else "OFF")
        self._own(":C#:INVS", "inverted", switch, lambda on: "ON" if on else "OFF")
        self._own(":C#:ATTN", "probe", float, "{:g}".format)
        self._own(":C#:SKEW", "deskew_s", float, "{:.2E}S".format)
        couplings = {"D1M": "DC", "A1M": "AC", "GND": "GND"}
        self._own(
            ":C#:CPL", "coupling", couplings.__getitem__, lambda c: next(k for k, v in couplings.items() if v == c)
        )
        self.setting(":C#:VDIV", lambda n: f"{ch[n].scale * ch[n].probe:.2E}V", self._set_scale)
        self.setting(
            ":C#:OFST", lambda n: f"{ch[n].offset * ch[n].probe:.2E}V", lambda n, t: self._set_offset(n, float(t))
        )
        self.setting(
            ":BWL", lambda n: ",".join(f"C{k},{'ON' if c.limited else 'OFF'}" for k, c in ch.items()), self._set_limit
        )
        self.setting(":TDIV", lambda n: f"{self.timebase_s:.2E}S", self._set_timebase)
        self.setting(":MSIZ", lambda n: self.depth, self._set_depth)
        self.setting(
            ":TRMD", lambda n: self.mode, lambda n, text: self._run(choose(text, "AUTO", "NORM", "SINGLE", "STOP"))
        )
        self.on(":STOP", lambda n, text: self._run("STOP"))
        self.on(":TRSE", lambda n, text: setattr(self, "source", int(text.split(",")[2][1])))
        self.on(":C#:TRLV", lambda n, text: setattr(self, "level_v", float(text) / ch[n].probe))
        self.on(":WFSU", lambda n, text: setattr(self, "spacing", max(1, int(text.split(",")[1]))))
        for spec in (":TRDL", ":C#:TRIG_SLOPE"):
            self.on(spec, lambda n, text: None)
        self.on(":SARA?", lambda n, text: f"{self._points / (14 * self.timebase_s):.2E}Sa/s")
        self.on(":SANU?", lambda n, text: f"{self._points:.2E}pts")
        self.on(":SAST?", lambda n, text: {"STOP": "Stop", "AUTO": "Auto"}.get(self.mode, "Ready"))
        self.on(":INR?", lambda n, text: self._read_flags())
        self.on(":C#:WF?", lambda n, text: self._described(n) if text == "ALL" else self._data(n))
        self.on(":ARM", lambda n, text: self._run("SINGLE"))
        self.on(":TRSE?", lambda n, text: f"EDGE,SR,C{self.source},HT,OFF")
        self.on(":C#:TRLV?", lambda n, text: f"{self.level_v * ch[n].probe:.2E}V")
        for spec, reply in ((":DI:SW?", "OFF"), (":TRDL?", "0.00E+00S"), (":C#:TRSL?", "POS"), ("*OPC?", "1")):
            self.on(spec, partial(lambda reply, n, text: reply, reply))

    @property
    def _points(self) -> int:
        return round(float(self.depth[:-1]) * {"K": 1e3, "M": 1e6}[self.depth[-1]])

    def frame(self, data: bytes) -> bytes:
        header = b"" if self.words[":CHDR"] == "OFF" else b"C1:WF "
        return header + (b"ALL," if data.startswith(b"WAVEDESC") else b"DAT2,") + super().frame(data) + b"\n"

    def _execute(self, command: str) -> str | bytes | None:
        reply = super()._execute(command)
        if not isinstance(reply, str) or command.startswith("*"):
            return reply
        bare = re.sub(r"(?<=\d)(V|S|Sa/s|pts)$", "", reply)
        return bare if self.words[":CHDR"] == "OFF" else f"{command.split('?')[0]} {reply}"

    def _set_limit(self, n: int, text: str) -> None:
        self.channels[int(text[1])].limited = switch(text[3:])

    def _set_timebase(self, n: int, text: str) -> None:
        digits = text.upper().rstrip("NUMS")
        self.timebase_s = (
            float(digits) * {"NS": 1e-9, "US": 1e-6, "MS": 1e-3, "S": 1, "": 1}[text.upper()[len(digits) :]]
        )

    def _set_depth(self, n: int, text: str) -> None:
        paired = any(self.channels[a].on and self.channels[a + 1].on for a in (1, 3))
        if self.mode != "STOP" and text in (("7K", "70K", "700K", "7M") if paired else ("14K", "140K", "1.4M", "14M")):
            self.depth = text

    def _run(self, mode: str) -> None:
        self.mode, self._started_at, node = mode, self.world.clock.now(), self.world.node(self.source)
        peak = float(np.abs(self.world.spectrum()[1][node]).max()) if mode in ("NORM", "SINGLE") else 0.0
        self._flags |= 8192 * (mode != "STOP")  # ready for a trigger
        triggers = mode == "AUTO" or abs(self.level_v - self.world.dc_v.get(node or "", 0)) < peak
        self._done_at = self._started_at + 14 * self.timebase_s + 0.05 if triggers else math.inf

    def _read_flags(self) -> str:
        if self.world.clock.now() >= self._done_at:
            self._take(
                self._started_at, self._points / (14 * self.timebase_s), self._points, self.words[":ACQW"] != "SAMPLING"
            )
            self._flags, self._done_at = self._flags | 1, math.inf
            self.mode = "STOP" if self.mode == "SINGLE" else self.mode
        flags, self._flags = self._flags, 0
        return str(flags)

    def _described(self, n: int) -> bytes:
        """The data behind a descriptor, of which only the two lengths are filled in."""
        data, descriptor = self._data(n), bytearray(b"WAVEDESC".ljust(346, b"\0"))
        descriptor[36:40], descriptor[60:64] = len(descriptor).to_bytes(4, "little"), len(data).to_bytes(4, "little")
        return bytes(descriptor) + data

    def _data(self, n: int) -> bytes:
        self.empty_reads -= 1
        if self.empty_reads >= 0 or n not in self.record:
            return b""
        return np.clip(np.rint(self.record[n][1][:: self.spacing] * 25), -128, 127).astype(np.int8).tobytes()


class SimulatedDSOX(_EightBitScope):
    """It starts with 1000 bytes, high byte first, gives fewer points than asked, and can answer a preamble with +0."""

    def __init__(self, world: World) -> None:
        super().__init__(world, f"KEYSIGHT TECHNOLOGIES,DSOX1204G,CNSIM{world.seed:05},02.12.2021071625")
        self.no_error, self.wanted, self.holes, ch = '+0,"No error"', 1000, 0, self.channels
        self._word(":TIMebase:MODE", "ROLL", "MAIN", "WINDow", "XY", "ROLL")
        self._word(":TIMebase:REFerence", "CENT", "LEFT", "CENTer", "RIGHt")
        self._word(":ACQuire:TYPE", "AVER", "NORMal", "AVERage", "PEAK", "HRESolution")
        self._word(":TRIGger:SWEep", "NORM", "AUTO", "NORMal")
        self._word(":WAVeform:FORMat", "BYTE", "BYTE", "WORD", "ASCii")
        self._word(":WAVeform:BYTeorder", "MSBF", "LSBFirst", "MSBFirst")
        self._word(":WAVeform:UNSigned", "1", "0", "1")
        self._word(":WAVeform:POINts:MODE", "NORM", "NORMal", "MAXimum", "RAW")
        self._word(":WAVeform:SOURce", "CHAN1", *(f"CHANnel{n}" for n in ch))
        for spec, name in (("DISPlay", "on"), ("INVert", "inverted"), ("BWLimit", "limited")):
            self._own(f":CHANnel#:{spec}", name, switch, "{:d}".format)
        self._own(":CHANnel#:COUPling", "coupling", lambda text: choose(text, "DC", "AC"), str)
        self._own(":CHANnel#:PROBe", "probe", float, "{:+.6E}".format)
        self._own(":CHANnel#:PROBe:SKEW", "deskew_s", float, "{:+.6E}".format)
        self.setting(":CHANnel#:SCALe", lambda n: f"{ch[n].scale * ch[n].probe:+.5E}", self._set_scale)
        self.setting(
            ":CHANnel#:OFFSet",
            lambda n: f"{-ch[n].offset * ch[n].probe:+.5E}",
            lambda n, t: self._set_offset(n, -float(t)),
        )
        self.setting(
            ":TIMebase:SCALe", lambda n: f"{self.timebase_s:+.6E}", lambda n, t: setattr(self, "timebase_s", float(t))
        )
        self.setting(":WAVeform:POINts", lambda n: str(self.wanted), lambda n, text: setattr(self, "wanted", int(text)))
        self.on(":TIMebase:POSition", lambda n, text: None)
        self.on(":DIGitize", lambda n, text: self._digitize())
        self.on("*OPC?", lambda n, text: "1")
        self.on(":WAVeform:PREamble?", lambda n, text: self._preamble())
        self.on(":WAVeform:DATA?", lambda n, text: self._data())

    def frame(self, data: bytes) -> bytes:
        return b"#8%08d%b" % (len(data), data)

    def _digitize(self) -> None:
        if self.words[":TIM:MODE"] != "MAIN":
            raise ValueError("settings conflict")
        self._take(self.world.clock.now(), 25_000 / self.timebase_s, 250_000, self.words[":ACQ:TYPE"] != "NORM")
        self.world.clock.sleep(10 * self.timebase_s + 0.04)  # it hears nothing until it is done

    def _samples(self) -> tuple[Channel, Reals, int]:
        channel, divisions = self.record[int(self.words[":WAV:SOUR"][-1])]
        stride = -(
            -len(divisions) // min(self.wanted, 62_500 if self.words[":WAV:POIN:MODE"] == "NORM" else self.wanted)
        )
        return channel, divisions[::stride][:-1], stride

    def _preamble(self) -> str:
        self.empty_reads -= 1
        if self.empty_reads >= 0:
            return "+0"
        channel, divisions, stride = self._samples()
        form = {"BYTE": 0, "WORD": 1, "ASC": 4}[self.words[":WAV:FORM"]]
        step_v = channel.scale * channel.probe / 25 / (256 if form else 1)
        return (
            f"+{form},+0,+{len(divisions)},+1,{stride * self.timebase_s / 25_000:+.8E},{-5 * self.timebase_s:+.8E},+0,"
            f"{step_v:+.8E},{-channel.offset * channel.probe:+.8E},+{32768 if form else 128}"
        )

    def _data(self) -> bytes:
        channel, divisions, _ = self._samples()
        codes = np.clip(np.rint(divisions * 25 + 128), 1, 255)
        codes[: self.holes] = 0
        if self.words[":WAV:FORM"] == "ASC":
            return ",".join(
                f"{v:.6e}" for v in ((codes - 128) / 25 * channel.scale - channel.offset) * channel.probe
            ).encode()
        if self.words[":WAV:FORM"] == "BYTE":
            return codes.astype("u1").tobytes()
        return (codes * 256).astype("<u2" if self.words[":WAV:BYT"] == "LSBF" else ">u2").tobytes()
