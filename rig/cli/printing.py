"""Lines and tables on standard output."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from rig.cli.outcome import printable

COLOURS = {"PASS": "bold green", "FAIL": "bold red", "ERROR": "bold magenta", "ABORTED": "bold yellow"}
COLOURS["MARGINAL"] = "bold yellow"


def say(text: str, style: str = "") -> None:
    Console(highlight=False).print(Text(printable(text), style), soft_wrap=True)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = ()) -> None:
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for k, heading in enumerate(headings):
        shown.add_column(Text(printable(heading)), justify="left" if k in left else "right", overflow="fold")
    for row in rows:
        shown.add_row(*(Text(printable(cell), COLOURS.get(cell, "")) for cell in row))
    Console(highlight=False).print(shown)


def bars(edges: Sequence[float], counts: Sequence[int], unit: str) -> None:
    """A histogram, three bins to a row."""
    sums = [sum(counts[k : k + 3]) for k in range(0, len(counts), 3)]
    for k, count in enumerate(sums):
        low, high = edges[3 * k], edges[min(3 * k + 3, len(counts))]
        say(f"{low:7.2f} to {high:6.2f} {unit} {count:8,} {'█' * round(40 * count / max(sums))}".rstrip())
