"""Sampled channels, from a table or a sound file."""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from designs.arrays import Reals
from designs.errors import InputError
from rig.files.headings import Heading, channel
from rig.files.table import MOST_ROWS, Table

SOUND_MARKS = (b"RIFF", b"RF64", b"fLaC", b"FORM")
_LEAST_SAMPLES = 32
_STREAMED = (0, 0x7FFFFFFF, 0x7FFFF000, 0x80000000, 0xFFFFFFFF)  # lengths that a recorder writes before it knows


@dataclass(frozen=True, eq=False)
class Trace:
    source: str
    name: str
    volts: Reals


@dataclass(frozen=True, eq=False)
class Waveform:
    rate_hz: float
    traces: tuple[Trace, ...]
    time_column: str = ""  # its heading, and what it was taken to be
    start_s: float = 0.0
    is_sound: bool = False
    full_scale: float | None = None
    longest_step_s: float = 0.0  # of a table whose uneven steps were resampled
    notes: tuple[str, ...] = ()


def from_table(table: Table, axes: Sequence[Heading | None], rate_hz: float | None) -> Waveform:
    """`axes` is what each heading would be as a time or a count. `rate_hz` overrides the file's timing."""
    source, columns, notes = table.source, table.columns, []
    count = len(columns[0]) - (not table.ends_cleanly)  # the last sample may have lost digits, and is not needed
    if count < _LEAST_SAMPLES:
        raise InputError(f"{source}: a waveform needs at least {_LEAST_SAMPLES} samples, found {len(columns[0])}.")
    place = next((k for role in ("time", "index") for k, own in enumerate(axes) if own and own.role == role), None)
    if place is None and _is_rising(columns[0]):
        place = 0
    times = None if place is None else columns[place][:count]
    heading = (axes[place] if place is not None else None) or Heading("", "time")
    counted = times is None or (not heading.has_unit and times[1] - times[0] == 1 and times[-1] - times[0] == count - 1)
    step_s = table.setting(r"increment|tinc|sample interval|sampling period")
    stated_hz = rate_hz or (1 / step_s if step_s else table.setting(r"sampl(?:e|ing) rate"))
    traces: list[Trace] = []
    for k, (text, column) in enumerate(zip(table.headings, columns, strict=True)):
        repeats_time = times is not None and np.array_equal(column[:50], times[:50])
        if k != place and (own := channel(text)).role == "signal" and not repeats_time and not _is_count(column):
            name = text or next(
                iter(re.findall(r"(?m)^Source: (\w+)$", table.preamble)[len(traces) :]), f"column {k + 1}"
            )
            traces.append(Trace(source, name, column[:count] * own.scale if own.scale != 1 else column[:count]))
    declared = table.setting(r"record length|#samples")
    if declared and len(columns[0]) < declared:
        notes.append(f"{source} has {len(columns[0]):,} of the {declared:,.0f} samples that its header states.")
    if times is None or counted or rate_hz:
        if not stated_hz or stated_hz < 0:
            raise InputError(f"{source}: it has no column of times, and states no sample rate. Give --rate.")
        return Waveform(stated_hz, tuple(traces), f"counted at {stated_hz:g} Sa/s", notes=tuple(notes))
    unit = {1e-3: "ms", 1e-6: "µs", 1e-9: "ns", 1e-12: "ps"}.get(heading.scale, "s")
    taken = f"{heading.text or f'column {(place or 0) + 1}'}: time in {unit}" + ", assumed" * (not heading.has_unit)
    step, start, traces, longest = _evenly(times, traces, source)
    if longest:
        notes.append(f"The time steps of {source} are uneven, so it was resampled.")
    scale = heading.scale
    return Waveform(1 / (step * scale), tuple(traces), taken, start * scale, False, None, longest * scale, tuple(notes))


def _is_rising(column: Reals) -> bool:
    return bool(column[-1] > column[0] and (np.diff(column[:5000]) >= 0).all())


def _is_count(column: Reals) -> bool:
    return bool((np.diff(column[:50]) == 1).all() and column[-1] - column[0] == len(column) - 1)


def _evenly(times: Reals, traces: list[Trace], source: str) -> tuple[float, float, list[Trace], float]:
    """The step, the start, the traces on that grid, and the longest step if they had to be resampled."""
    if times[-1] < times[0]:
        times, traces = times[::-1], [Trace(t.source, t.name, t.volts[::-1]) for t in traces]
    steps, rows = np.diff(times[:200_000]), np.arange(0, len(times), 1 + 2 * (len(times) // 200_000))
    start, step = np.polynomial.polynomial.polyfit(rows, times[rows], 1)
    # Rounded stamps stay within half of their last digit, which is a whole step between them if it is that coarse.
    on_a_line = np.abs(times[rows] - start - step * rows).max() <= 0.75 * np.ptp(steps) + 1e-3 * step
    if on_a_line and step > 0 and steps.min() >= 0 and (steps.min() == 0 or steps.max() < 1.9 * step):
        return float(step), float(start), traces, 0.0
    steps = np.diff(times)
    if steps.min() < 0 or steps.max() == 0:
        raise InputError(f"{source}: its times do not rise at row {int(np.argmin(steps)) + 2} of the table.")
    from scipy.interpolate import CubicSpline

    own = np.flatnonzero(np.append(True, steps > 0))
    grid = np.linspace(times[0], times[-1], len(times))
    traces = [Trace(t.source, t.name, CubicSpline(times[own], t.volts[own])(grid)) for t in traces]
    return float(grid[1] - grid[0]), float(times[0]), traces, float(steps.max())


def read_sound(path: Path, rate_hz: float | None) -> Waveform:
    import soundfile

    _check_length(path)
    try:
        with path.open("rb") as stream, soundfile.SoundFile(stream) as file:
            if not _LEAST_SAMPLES <= file.frames <= 4 * MOST_ROWS // max(file.channels, 4):
                raise InputError(f"{path}: expected {_LEAST_SAMPLES} to {MOST_ROWS:,} samples, found {file.frames:,}.")
            samples = file.read(always_2d=True)
            frames, rate, is_float = file.frames, file.samplerate, file.subtype in ("FLOAT", "DOUBLE")
    except RuntimeError as error:
        raise InputError(
            f"{path}: the sound file is damaged or cut short: {getattr(error, 'error_string', error)}"
        ) from None
    if len(samples) < frames or not np.abs(samples).max() < 1e30:
        raise InputError(f"{path}: the sound file is damaged or cut short.")
    names = ("left", "right") if samples.shape[1] == 2 else [f"channel {k + 1}" for k in range(samples.shape[1])]
    traces = tuple(Trace(str(path), name, own) for name, own in zip(names, samples.T, strict=True))
    rate = rate_hz or rate
    return Waveform(rate, traces, f"counted at {rate:g} Sa/s", is_sound=True, full_scale=None if is_float else 1.0)


def _check_length(path: Path) -> None:
    """libsndfile reads what there is of a WAV file without a word."""
    with path.open("rb") as file:
        head = file.read(65536)
    if head[:4] == b"RIFF" and (found := re.search(rb"(?s)fmt .*?data(....)", head)):
        (stated,), present = struct.unpack("<I", found[1]), path.stat().st_size - found.end()
        if stated not in _STREAMED and present < stated:
            raise InputError(f"{path}: the file is cut short: it has {present:,} of its {stated:,} bytes of sound.")


def side_by_side(parts: Sequence[Waveform]) -> Waveform:
    """Files of one channel each, as one capture."""
    first, count = parts[0], len(parts[0].traces[0].volts)
    for other in parts[1:]:
        apart_s = abs(other.start_s - first.start_s) + abs(count / other.rate_hz - count / first.rate_hz)
        if abs(len(other.traces[0].volts) - count) > 1 or apart_s * first.rate_hz > 0.01:
            raise InputError(
                f"{first.traces[0].source} and {other.traces[0].source} have different times, "
                "so they are not two channels of one capture."
            )
    count = min(len(part.traces[0].volts) for part in parts)
    traces = tuple(Trace(t.source, t.name, t.volts[:count]) for part in parts for t in part.traces)
    notes = tuple(note for part in parts for note in part.notes)
    return Waveform(**vars(first) | {"traces": traces, "notes": notes})
