"""The resistors or capacitors that a user can solder in: a preferred series, or their own list."""

import csv
import os
import re
from dataclasses import dataclass
from pathlib import Path

from designs.errors import InputError
from designs.files.quantities import parse_fraction, parse_quantity
from designs.files.text import read_text
from designs.series import CAPACITOR_SERIES, SERIES, capacitor_values, resistor_values

MOST_VALUES = 5000
_HEADINGS = {
    "value": r"(value|measured|resist(ance|or)|r|ohms?|ω|capacit(ance|or)|c|farads?|[pnuµμ]f)(\b|_).*|ω",
    "count": r"(count|quantity|qty|stock|pieces|pcs)\b.*",
    "tolerance": r"tol.*",
}
_PREFIXES = {
    "Ω": r"(?<![A-Za-z])([kKM])\s?(?i:ohm|Ω)|[(\[]([kKM])[)\]]",
    "F": r"(?i)(?<![a-z])([pnuµμ])f|[(\[]([pnuµμ])[)\]]",
}


@dataclass(frozen=True)
class Stock:
    name: str
    values: tuple[float, ...]
    tolerance: float
    counts: tuple[float, ...]  # of each value; infinite where unstated


def load_stock(stock: str | os.PathLike[str]) -> Stock:
    """E24, E96, E192 or the path of a CSV file."""
    name = str(stock).upper()
    if name in SERIES:
        values = resistor_values(name)
        return Stock(name, tuple(values), SERIES[name][1], (float("inf"),) * len(values))
    if re.fullmatch(r"E\d+", name) and not os.path.exists(stock):
        raise InputError(f"stock: expected {', '.join(SERIES)} or a CSV file, found {stock}.")
    return parse_stock(read_text(Path(stock), "stock list"), str(stock))


def load_capacitors(stock: str | os.PathLike[str]) -> Stock:
    """E6, E12, E24, the path of a CSV file of measured ones, or their values with commas between."""
    name = str(stock).upper()
    if name in CAPACITOR_SERIES:
        values = capacitor_values(name)
        return Stock(name, tuple(values), 0.05, (float("inf"),) * len(values))
    if not os.path.exists(stock):
        if re.fullmatch(r"E\d+", name):
            raise InputError(f"capacitors: expected {', '.join(CAPACITOR_SERIES)} or a CSV file, found {stock}.")
        if re.fullmatch(r"([\d.]+ ?[pnuµμ]\d*F?,? ?)+", str(stock)[:200].rpartition(",")[0]):
            return parse_stock(str(stock).replace(",", "\n"), "capacitors", "F")
    return parse_stock(read_text(Path(stock), "list of capacitors"), str(stock), "F")


def parse_stock(text: str, source: str, unit: str = "Ω") -> Stock:
    """A column headed value or the like, with count and tolerance if wanted; or a bare list of values.

    A row with no count is any number of resistors, but one capacitor: those are listed as measured.
    """
    usual_count, usual_tolerance, noun = (float("inf"), 0.01, "resistor") if unit == "Ω" else (1, 0.005, "capacitor")
    lines = [
        (n, line)
        for n, line in enumerate(text.split("\n"), start=1)
        if not re.match(r"\s*#(?![A-Z]+[/!?])|sep=.$", line)
    ]
    try:
        start, delimiter, headings = _header([line for _, line in lines])
        rows = [(number, _cells(line, delimiter)) for number, line in lines[start:]]
    except csv.Error as error:
        raise InputError(f"{source}: not a CSV file: {error}.") from None
    if headings and rows and not any(re.search(r"\d|#", cell) for cell in rows[0][1]):  # a row of units
        units = dict(enumerate(rows.pop(0)[1]))
        headings = {k: f"{text} ({units[k]})" if units.get(k) else text for k, text in headings.items()}
    counts: dict[float, float] = {}
    tolerance = 0.0
    commas = any(re.match(r"\d+,\d", cell) for _, cells in rows for cell in cells) or (delimiter, unit) == (";", "Ω")
    for number, cells in rows:
        if not any(cells) or cells == list(headings.values()) or {"total", "sum"} & set(map(str.lower, cells)):
            continue
        try:
            if any(cells[max(headings, default=0) + 1 :]):
                raise InputError(
                    "this row has more cells than the header. Head them (value, count), and write a decimal point"
                )
            row = {kind: cells[k] if k < len(cells) else "" for kind, k in (_columns(headings) or {"value": 0}).items()}
            heading = headings.get(_columns(headings).get("value", -1), "")
            value = _value(row["value"], heading, unit, commas)
            count = parse_quantity(row["count"]) if row.get("count") else usual_count
            if row.get("tolerance"):
                percent = "%" in headings[_columns(headings)["tolerance"]] and "%" not in row["tolerance"]
                tolerance = max(tolerance, parse_fraction(row["tolerance"].replace(",", ".") + "%" * percent))
        except InputError as error:
            raise InputError(f"{source}:{number}: {error}.") from None
        if count >= 1 and value:
            counts[value] = counts.get(value, 0) + count
    if not 0 < len(counts) <= MOST_VALUES:
        raise InputError(f"{source}: expected 1 to {MOST_VALUES} {noun} values in stock, found {len(counts)}.")
    values = sorted(counts)
    return Stock(Path(source).name, tuple(values), tolerance or usual_tolerance, tuple(counts[v] for v in values))


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _columns(headings: dict[int, str]) -> dict[str, int]:
    found = reversed([(kind, k) for k, text in headings.items() for kind, pattern in _HEADINGS.items()
                      if re.fullmatch(pattern, text.lower())])  # fmt: skip
    return dict(found)


def _header(lines: list[str]) -> tuple[int, str, dict[int, str]]:
    """The first data line, the delimiter and the headings. A title may also start with "Resistor", so take the last."""
    best: tuple[int, str, dict[int, str]] = (0, ",", {})
    for k, line in enumerate(lines[:30]):
        delimiter = max(",;\t|", key=line.count)
        cells = _cells(line, delimiter)
        if "value" in _columns(dict(enumerate(cells))):
            best = k + 1, delimiter if len(cells) > 1 else "\t", dict(enumerate(cells))
        elif best[2] and any(re.match(r"\d", cell) for cell in cells):
            break
    return best


def _value(cell: str, heading: str, unit: str, commas: bool) -> float:
    """With `commas` the list seems to use decimal commas, so a point is in doubt too."""
    if re.fullmatch(rf"[1-9]\d{{0,2}}[,{'.' * commas}]\d{{3}}\D*", cell):
        raise InputError(f"{cell!r} could have a decimal mark or a thousands separator; write it as 4700 or 4k7")
    value = parse_quantity(re.sub(r"(?<=\d)[ '’\u202f](?=\d{3}\b)", "", cell).replace(",", "."), unit)
    prefix = re.search(_PREFIXES[unit], heading)
    if prefix and re.fullmatch(r"[\d.,]+([eE][+-]?\d+)?", cell):
        letter = prefix[1] or prefix[2]
        value = parse_quantity(f"{value!r}{letter.lower() if unit == 'F' else letter}")
    if value < 0:
        raise InputError(f"a {'resistor' if unit == 'Ω' else 'capacitor'} cannot be {cell}")
    if unit == "F" and value > 0.01:
        raise InputError(f"{cell} would be in farads. Write its unit, as in 10.2n, or head the column value (nF)")
    return value
