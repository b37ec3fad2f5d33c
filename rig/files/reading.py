"""Files and folders to waveforms or responses, each known by what it holds."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from designs.errors import InputError
from rig.files import sweeps, waveforms
from rig.files.headings import axis
from rig.files.sweeps import Response
from rig.files.table import read_table
from rig.files.waveforms import SOUND_MARKS, Waveform

MOST_BYTES, MOST_FILES = 2_000_000_000, 5000
_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".frd", ".wav", ".flac")


@dataclass(frozen=True)
class Overrides:
    """What a user says in place of what the files do."""

    columns: tuple[str, ...] = ()  # a heading for each column of numbers
    rate_hz: float | None = None
    channels: tuple[str | None, str | None, str | None] = (None, None, None)  # input, I and Q, by name or number
    frequencies_hz: tuple[float, ...] = ()


def list_files(paths: Sequence[str | os.PathLike[str]]) -> list[Path]:
    """A folder stands for the tables and sound files in it and in its folders."""
    found: list[Path] = []
    for path in map(Path, paths):
        own = [path]
        if os.path.isdir(path):
            own = sorted(_walk(path), key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(12), str(file)))
            if not own:
                raise InputError(f"{path}: this folder has no file that ends in {', '.join(_ENDINGS)}.")
        found += own
    if not 0 < len(found) <= MOST_FILES:
        raise InputError(f"files: expected 1 to {MOST_FILES}, found {len(found)}{' or more' * bool(found)}.")
    return found


def _walk(folder: Path) -> Iterator[Path]:
    count = 0
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        for name in names:
            if name.lower().endswith(_ENDINGS) and not name.startswith("."):
                yield Path(parent, name)
                if (count := count + 1) > MOST_FILES:
                    return


def read_file(path: Path, overrides: Overrides) -> Waveform | list[Response]:
    try:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file.")
        if not 0 < (size := path.stat().st_size) <= MOST_BYTES:
            raise InputError(f"{path}: the file is {f'over {MOST_BYTES / 1e9:g} GB' if size else 'empty'}.")
        with path.open("rb") as file:
            if file.read(4) in SOUND_MARKS:
                return waveforms.read_sound(path, overrides.rate_hz)
        table = read_table(path)
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}.") from None
    if overrides.columns:
        if len(overrides.columns) != len(table.columns):
            raise InputError(
                f"columns: {path} has {len(table.columns)} columns of numbers, not {len(overrides.columns)}."
            )
        table = replace(table, headings=overrides.columns)
    axes = [axis(text) for text in table.headings]
    for place, own in enumerate(axes):
        if own and own.role == "frequency":
            return sweeps.from_table(table, place, own)
    first = table.columns[0][:1000]
    if not any(axes) and first.min() > 0 and len(first) > 2 and np.abs(np.diff(np.log(first), 2)).max() < 0.5:
        steps = np.abs(np.diff(first))
        if steps.min() > 0 and max(steps[-1] / steps[0], steps[0] / steps[-1]) > 2:
            raise InputError(
                f'{path}: it looks like a sweep, but does not name its columns. Give --columns "Hz,dB,degrees".'
            )
    return waveforms.from_table(table, axes, overrides.rate_hz)


def read_all(files: Sequence[Path], overrides: Overrides) -> Iterator[Waveform | Response]:
    """Each capture in turn, so that only one is in memory. Files of one channel each are joined."""
    singles = defaultdict[str, list[Waveform]](list)
    for path in files:
        found = read_file(path, overrides)
        if not isinstance(found, Waveform):
            yield from found
        elif len(found.traces) == 1:
            capture = re.sub(r"(?i)(?<![a-z])(ch(annel)?|c)[ _]?\d|(?<![a-z\d])(in|i|q)(?![a-z\d])", "", path.stem)
            singles["" if len(files) < 4 else str(path.with_name(capture or "_"))].append(found)
        else:
            yield found
    yield from map(waveforms.side_by_side, singles.values())


def choose(names: Sequence[str], wanted: tuple[str | None, str | None, str | None], source: str) -> list[int]:
    """The places of any input, of I and of Q. Those not named are the ones called I and Q, else the first."""
    listed = ", ".join(f"{k + 1}: {name}" for k, name in enumerate(names)) or "none"
    places: dict[int, int] = {}
    own = [[name for name in names if re.match(rf"(?i)(v\()?{port}([\s)_]|$)", name)] for port in "iq"]
    if not any(wanted[1:]) and list(map(len, own)) == [1, 1]:
        wanted = wanted[0], own[0][0], own[1][0]
    for role, (flag, text) in enumerate(zip(("input", "i", "q"), wanted, strict=True)):
        if text is None:
            continue
        same = [k for k, name in enumerate(names) if re.match(rf"{re.escape(text)}(?!\d)(V?$|\W)", name, re.IGNORECASE)]
        if len(same) != 1 and text in map(str, range(1, len(names) + 1)):
            same = [int(text) - 1]
        if len(same) != 1 or same[0] in places.values():
            raise InputError(f"{flag}: {text!r} is not one unused channel of {source}. Its channels are {listed}.")
        places[role] = same[0]
    left = [k for k in range(len(names)) if k not in places.values()]
    for role in (1, 2):
        if role not in places:
            if not left:
                raise InputError(f"{source}: two channels are needed, and it has only one channel or none ({listed}).")
            places[role] = left.pop(0)
    return [places[role] for role in sorted(places)]
