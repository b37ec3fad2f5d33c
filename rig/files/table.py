"""Any delimited text, as columns of numbers with their headings."""

import io
import os
import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from designs.arrays import Reals
from designs.errors import InputError
from designs.files.text import guess_encoding
from rig.files.cells import Dialect, sniff

MOST_ROWS, MOST_COLUMNS = 50_000_000, 64
_HEAD_BYTES, _HEAD_LINES, _SAMPLED = 1 << 20, 2000, 120
_LONGEST_LINE = 20_000
_BULK_BYTES = 500_000  # from here on pandas reads the rows, if they are plain
_PIECE_BYTES = 2_000_000
_UNIT_ROW = re.compile(
    r"[(\[]?([pnuµμmkKMG]?(s|sec|Hz|V|A|Vpp|Vrms)|(?i:(milli|micro)?(seconds?|volts?)|value|sequence|ampere?s?|dB\w*|"
    r"deg\w*|°|rad\w*(/s)?|V/V|-))?[)\]]?"
)
_SETTING = r"[ :=]+(?:[a-z]+\d?: ?)?([+-]?\d[\d.,]*(?:e[+-]?\d+)? ?(?-i:[nuµmkMG])?)(?=s|sa/s|hz|\W|$)"
_NO_NUMBER = re.compile(r"(?i)[+-]?(nan|inf(inity)?)|#?n/a|#\S+[!?]")
_COMMENT = re.compile(r"\s*(#|\*|//|%)")


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    headings: tuple[str, ...]  # with any unit in brackets; empty where there is none
    columns: tuple[Reals, ...]
    preamble: str  # all other text near the top, with its cells joined by colons
    ends_cleanly: bool  # with a line end, so that its last number is surely whole

    def setting(self, name: str) -> float | None:
        """The number that follows a pattern in the preamble."""
        found = re.search(rf"(?im)(?:{name}){_SETTING}", self.preamble)
        return Dialect(";").number(found[1].strip().rstrip(",").replace(",", ".")) if found else None


def read_table(path: Path) -> Table:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding, source = guess_encoding(head), str(path)
    text = head.decode(encoding, "replace")
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{source}: this is not a text, WAV or FLAC file. Have the instrument save it as CSV.")
    top = list(islice(io.StringIO(text, newline=""), _HEAD_LINES))
    top = top[:-1] if len(head) == _HEAD_BYTES and len(top) < _HEAD_LINES else top
    likely = [line for line in top if len(line) < _LONGEST_LINE and _is_mostly_digits(line)][-_SAMPLED:]
    dialect = sniff(likely, source) if likely else Dialect(",")
    used = _number_columns([dialect.split(line) for line in likely], dialect)
    if not 0 < len(used) <= MOST_COLUMNS:
        raise InputError(f"{source}: expected a table with 1 to {MOST_COLUMNS} columns of numbers, found {len(used)}.")
    rows = [dialect.split(line[:_LONGEST_LINE]) for line in top]
    first = next((k for k, cells in enumerate(rows) if _numbers(cells, used, dialect)), None)
    if first is None:
        raise InputError(f"{source}: no row has a number in every column.")
    while first and _is_damaged(rows[first - 1], used, dialect):  # so that it is refused, not taken for headings
        first -= 1
    above = [line for line in top[:first] if not _is_partial(dialect.split(line), used, dialect)]
    headings, settings = _headings(above, rows[first], used, dialect, source)
    beside = ([cell for k, cell in enumerate(cells) if k not in used] for cells in rows[first : first + 40])
    preamble = [*settings, *(": ".join(filter(None, cells)) for cells in (*map(dialect.split, above), *beside))]
    size = path.stat().st_size
    ends_cleanly = _check_end(path, size, encoding, likely, used, dialect)
    columns = None
    if size > _BULK_BYTES and "\n".encode(encoding) == b"\n" and not dialect.complex_cells:
        columns = _in_bulk(path, sum(map(len, head.splitlines(keepends=True)[:first])), used, dialect)
    if columns is None:
        with path.open(encoding=encoding, errors="replace") as file:
            lines = enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), start=1)
            columns = _line_by_line(islice(lines, first, None), used, dialect, source)
    if len(columns[0]) > MOST_ROWS:
        raise InputError(f"{source}: a table may have at most {MOST_ROWS:,} rows.")
    return Table(source, headings, columns, "\n".join(filter(None, preamble)), ends_cleanly)


def _is_mostly_digits(line: str) -> bool:
    return not _COMMENT.match(line) and sum(map(str.isdigit, line)) > sum(map(str.isalpha, line)) / 2


def _number_columns(rows: Sequence[list[str]], dialect: Dialect) -> list[int]:
    """Those that have numbers in the later rows. A Tektronix keeps its settings beside the first ones."""
    later = rows[len(rows) // 2 :]
    counts = Counter(k for cells in later for k, cell in enumerate(cells) if dialect.number(cell) is not None)
    return sorted(k for k, count in counts.items() if count >= 0.15 * max(counts.values()))


def _numbers(cells: list[str], used: list[int], dialect: Dialect) -> list[float] | None:
    found = [dialect.number(cells[k]) if k < len(cells) else None for k in used]
    return None if None in found else [number for number in found if number is not None]


def _is_partial(cells: list[str], used: list[int], dialect: Dialect) -> bool:
    """A time with no samples, as a Keysight writes beyond its record."""
    own = [cells[k] if k < len(cells) else "" for k in used]
    return dialect.number(own[0]) is not None and all(not cell or dialect.number(cell) is not None for cell in own)


def _is_damaged(cells: list[str], used: list[int], dialect: Dialect) -> bool:
    decimals = [k for k in used if k < len(cells) and dialect.number(cells[k]) is not None and not cells[k].isdigit()]
    is_marked = any(k < len(cells) and _NO_NUMBER.fullmatch(cells[k]) for k in used)
    return len(decimals) >= max(len(used) - 1, 1 if is_marked else 2) and not _is_partial(cells, used, dialect)


def _headings(
    above: list[str], first: list[str], used: list[int], dialect: Dialect, source: str
) -> tuple[tuple[str, ...], list[str]]:
    """From the last row or two above the numbers. Also any setting whose name and value lie in those two rows."""
    rows = [_heading_cells(line, dialect) for line in above if not line.startswith("Step Information")]
    rows = [cells for cells in rows if sum(map(bool, cells)) >= min(len(used), 2)]
    padded = [cells + [""] * (used[-1] + 1 - len(cells)) for cells in rows[-2:]]
    names, units = padded[-1] if padded else [""] * (used[-1] + 1), [dialect.unit(cell) for cell in first]
    if len(padded) == 2 and all(_UNIT_ROW.fullmatch(names[k]) for k in used) and all(padded[0][k] for k in used[1:]):
        names, units = padded[0], [unit.strip("()[]") for unit in names]
        settings = [f"{a}: {b}" for k, (a, b) in enumerate(zip(names, units, strict=False)) if k not in used]
    else:
        settings = []
    if not all(names[k] for k in used[1:]):
        if re.match(r"(?i)time|freq|x\b|sec", names[0]):
            raise InputError(
                f"{source}: the rows have {len(used)} numbers, but there are {sum(map(bool, names))} headings. "
                "Decimal commas need another separator than commas."
            )
        names = [""] * len(names)
    return tuple(f"{names[k]} ({units[k]})".strip() if units[k] else names[k] for k in used), settings


def _heading_cells(line: str, dialect: Dialect) -> list[str]:
    line = re.sub(r"^\ufeff?\s*(#(?!\s*[,;\t|])|\*|//|%)", "", line).strip("\r\n")
    if dialect.complex_cells:
        frequency, *traces = line.rstrip().split("\t")
        parts = ("", "") if dialect.complex_cells == "polar" else (" real", " imaginary")
        return [frequency, *(trace + part for trace in traces for part in parts)]
    if dialect.delimiter == " ":
        wide = re.split(r"\s{2,}|\t|,\s*", line.strip())
        return wide if len(wide) > 1 else re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", line)
    return dialect.split(line)


def _check_end(path: Path, size: int, encoding: str, sample: list[str], used: list[int], dialect: Dialect) -> bool:
    """Refuse a last row that has plainly lost its end."""
    with path.open("rb") as file:
        file.seek(max(size - 4096, 0) // 4 * 4)
        tail = file.read().decode(encoding, "replace").rstrip("\0\x1a")
    if tail.endswith(("\n", "\r")):
        return True
    *before, last = re.split(r"\r\n|\r|\n", tail)
    cells = dialect.split(last)
    if used[0] >= len(cells) or not re.match(r"[+\-\d.]", cells[used[0]]):
        return True
    shapes = {
        _shape(own[used[-1]])
        for own in map(dialect.split, [*sample[:-1], *before[1:]][-40:])
        if _numbers(own, used, dialect)
    }
    uniform = len(shapes) == 1 and len(sample) > 4
    if not _numbers(cells, used, dialect) or (uniform and len(_shape(cells[used[-1]])) < len(shapes.pop())):
        raise InputError(
            f"{path}: the file is cut short: its last row is {last[-60:]!r}. Copy it again, or delete that row."
        )
    return False


def _shape(cell: str) -> str:
    """What follows the whole part."""
    return re.sub(r"[\d+-]", "0", re.sub(r"^[+-]?\d*", "", cell))


def _in_bulk(path: Path, offset: int, used: list[int], dialect: Dialect) -> tuple[Reals, ...] | None:
    """None if any row is not plain numbers."""
    import pandas

    def read(start: int, stop: int) -> list[Reals]:
        with path.open("rb") as file:
            file.seek(start)
            frame = pandas.read_csv(
                io.BytesIO(file.read(stop - start)),
                sep=r"\s+" if dialect.delimiter == " " else dialect.delimiter,
                decimal=dialect.decimal,
                header=None,
                usecols=used,
                dtype=float,
                na_filter=False,
                low_memory=False,
                encoding_errors="replace",
            )
        return [frame[k].to_numpy() for k in used]

    cuts, size = [offset], path.stat().st_size
    with path.open("rb") as file:
        while cuts[-1] + 2 * _PIECE_BYTES < size:
            file.seek(cuts[-1] + _PIECE_BYTES)
            cuts.append(cuts[-1] + _PIECE_BYTES + len(re.split(rb"[\r\n]", file.read(_LONGEST_LINE))[0]))
    try:
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:  # the parser lets other threads run
            columns = tuple(pool.map(np.concatenate, zip(*pool.map(read, cuts, [*cuts[1:], size]), strict=True)))
    except (ValueError, IndexError):
        return None
    return columns if all(max(column.max(), -column.min()) < 1e30 for column in columns) else None


def _line_by_line(
    lines: Iterator[tuple[int, str]], used: list[int], dialect: Dialect, source: str
) -> tuple[Reals, ...]:
    """Blank rows, comments, repeated headings and a footer are passed over. A gap among the numbers is not."""
    values, gap = array("d"), None
    for number, line in lines:
        cells = dialect.split(line)
        own = [cells[k] if k < len(cells) else "" for k in used]
        if row := _numbers(cells, used, dialect):
            if gap:
                raise gap
            values.extend(row)
        elif dialect.number(own[0]) is not None or all(dialect.number(cell) is not None for cell in own[1:] or [""]):
            k, cell = next((k, cell) for k, cell in zip(used, own, strict=True) if dialect.number(cell) is None)
            if _COMMENT.match(line) and not re.match(r"\s*#[A-Z/0]+[!?A]", line):
                continue
            found = f"{cell[:30]!r}" if cell else "nothing"
            problem = InputError(f"{source}:{number}: expected a number in column {k + 1}, found {found}.")
            if used[-1] >= len(cells) > used[0] and not any(text.strip() for _, text in lines):
                raise InputError(
                    f"{source}:{number}: the file is cut short in this row. Copy it again, or delete the row."
                )
            if re.fullmatch(r"(?i)[+-]?(∞|inf\w*|9\.9\d*e\+?37)", cell):
                problem = InputError(f"{source}:{number}: column {k + 1} is over range. Capture it on a wider range.")
            if any(own[1:]) and own[0] and dialect.number(own[0]) is not None:
                raise problem
            gap = gap or problem
        if len(values) > MOST_ROWS * len(used):
            break
    return tuple(np.frombuffer(values).reshape(-1, len(used)).T)
