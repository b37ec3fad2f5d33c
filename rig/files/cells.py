"""How a table's lines divide into cells, and how its numbers are written."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from designs.errors import InputError

PREFIXES = {
    "": 1,
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "µ": 1e-6,
    "μ": 1e-6,
    "m": 1e-3,
    "k": 1e3,
    "K": 1e3,
    "M": 1e6,
    "G": 1e9,
}
_NUMBER = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?) ?([pnuµμmkKMG]?)(Hz|s|V|A|dB|°|deg|rad)?", re.ASCII
)
_POLAR = re.compile(r"\(([^(),]+(?:,\d+(?:e[+-]?\d+)?)?dB),([^()°]+?)[^\d()]*\)")  # LTspice
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '’\u202f\u00a0](?=\d{3}(?!\d))")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(?![\d{mark}eE])") for mark in ",."}


@dataclass(frozen=True)
class Dialect:
    delimiter: str  # a space stands for any run of blanks
    decimal: str = "."
    complex_cells: str = ""  # "polar" or "cartesian": LTspice writes both parts of a phasor in one

    def split(self, line: str) -> list[str]:
        line = line.strip("\r\n\ufeff\x1a").replace("−", "-")
        if self.complex_cells:
            line = _POLAR.sub(r"\1\t\2°", line) if self.complex_cells == "polar" else line.replace(",", "\t")
        if self.delimiter == " ":
            return [cell.strip('"') for cell in line.split()]
        if '"' in line:
            try:
                return [
                    cell.strip() for cell in next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
                ]
            except csv.Error:
                pass
        return [cell.strip() for cell in line.split(self.delimiter)]

    def number(self, cell: str) -> float | None:
        """With its prefix applied: 1.5kHz is 1500."""
        found = self._match(cell)
        value = float(found[1]) * PREFIXES[found[2]] if found else math.nan
        return value if abs(value) < 1e30 else None  # 9.9e37 is an instrument's "over range"

    def unit(self, cell: str) -> str:
        """One that is written in the cell itself."""
        found = self._match(cell)
        return (found and found[3]) or ""

    def _match(self, cell: str) -> re.Match[str] | None:
        cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
        thousands = "." if self.decimal == "," else ","
        if thousands in cell:
            if not _GROUPED[thousands].match(cell):
                return None
            cell = cell.replace(thousands, "")
        return _NUMBER.fullmatch(_SPACED_THOUSANDS.sub("", cell).replace(",", ".").lstrip("'"))


def sniff(lines: Sequence[str], source: str) -> Dialect:
    """From a table's own rows."""
    if sum("\t" in line and bool(re.search(r"dB,|\.\d+e[+-]\d+,[+-]?\d\.", line)) for line in lines) > len(lines) / 2:
        return Dialect(
            "\t", "," if re.match(r"\d,", lines[-1]) else ".", "polar" if "dB," in lines[-1] else "cartesian"
        )

    def numbers(delimiter: str) -> int:
        counts = (
            sum(
                any(Dialect(delimiter, mark).number(cell) is not None for mark in ".,")
                for cell in Dialect(delimiter).split(line)
            )
            for line in lines
        )
        return sum(count > 1 for count in counts)

    found = {delimiter: numbers(delimiter) for delimiter in ";\t|, "}
    delimiter = next(own for own, count in found.items() if count >= 0.7 * max(found.values()))
    cells = [cell for line in lines for cell in Dialect(delimiter).split(line)]
    readings = [tuple(Dialect(delimiter, mark).number(cell) for mark in ".,") for cell in cells]
    points = sum(a is not None and b is None for a, b in readings)
    commas = sum(a is None and b is not None for a, b in readings)
    either = [cell for cell, (a, b) in zip(cells, readings, strict=True) if None not in (a, b) and a != b]
    if not (points or commas) and (unsure := next((cell for cell in either if "," in cell), None)):
        raise InputError(
            f"{source}: {unsure!r} could have a decimal comma or a thousands separator. Use decimal points."
        )
    return Dialect(delimiter, "," if commas > points else ".")
