"""A line's yields, causes, capability and control charts, from its units' rows in order of time."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from designs.arrays import Reals
from designs.series import resistor_values
from rig.histogram import histogram
from rig.production.results import Characteristic, Chart, Statistics, TrimSpread

Row = Mapping[str, Any]
_D2, D4 = 1.128, 3.267  # for ranges of two
_CHARTED = 300
_FEW = 30
_OFF_CENTRE = 0.02


def first_and_last(rows: Sequence[Row]) -> tuple[list[Row], list[Row]]:
    """Each unit's first and last judged attempt. An ERROR or ABORTED says nothing of a unit."""
    first, last = dict[str, Row](), dict[str, Row]()
    for row in rows:
        if row["verdict"] in ("PASS", "FAIL"):
            first.setdefault(row["serial"], row)
            last[row["serial"]] = row
    return list(first.values()), list(last.values())


def passed_share(rows: Sequence[Row]) -> float | None:
    return sum(row["verdict"] == "PASS" for row in rows) / len(rows) if rows else None


def statistics(design: str | None, rows: Sequence[Row], notes: Sequence[str]) -> Statistics:
    first, last = first_and_last(rows)
    failed = [row for row in first if row["verdict"] == "FAIL"]
    figures, trims = defaultdict[str, list[Any]](list), defaultdict[str, list[Any]](list)
    for row in first:
        for name, figure in row["figures"].items():
            figures[name].append(figure)
        for part, trim in (row["trims"] or {}).items():
            trims[part].append(trim)
    notes = list(notes)
    if len(versions := sorted({row["limits_version"] for row in first})) > 1:
        notes.append(f"These units had {len(versions)} versions of the limits. Capability is against the latest.")
    if 0 < len(first) < _FEW:
        notes.append(f"With under {_FEW} units, capability figures are rough.")
    return Statistics(
        design=design,
        runs=len(rows),
        verdicts=dict(Counter(row["verdict"] for row in rows)),
        units=len(first),
        first_pass_yield=passed_share(first),
        final_yield=passed_share(last),
        causes=dict(Counter(row["cause"] for row in failed).most_common()),
        suspects=dict(Counter(row["suspect"] for row in failed if row["suspect"]).most_common()),
        characteristics=tuple(
            characteristic(name, np.array([figure[0] for figure in own]), *own[-1][1:]) for name, own in figures.items()
        ),
        trims=tuple(_spread(part, own) for part, own in trims.items()),
        simulated=any(row["simulated"] for row in rows),
        notes=tuple(notes),
    )


def characteristic(name: str, values: Reals, low: float | None, high: float | None) -> Characteristic:
    """Cp and Cpk take σ from the moving range, and Ppk from all the values. Cp needs two limits."""
    mean, several = float(values.mean()), len(values) > 1
    mean_range = float(np.abs(np.diff(values)).mean()) if several else 0.0
    within, overall = mean_range / _D2, float(values.std(ddof=1)) if several else 0.0
    rooms = [
        room
        for room in (None if low is None else mean - low, None if high is None else high - mean)
        if room is not None
    ]
    sides = np.flatnonzero(np.diff(values > mean))
    chart = Chart(
        centre=mean,
        lower=mean - 3 * within,
        upper=mean + 3 * within,
        range_upper=D4 * mean_range,
        outside=int((np.abs(values - mean) > 3 * within).sum()),
        longest_run=int(np.diff([-1, *sides, len(values) - 1]).max()),
        latest=tuple(values[-_CHARTED:].tolist()),
    )
    return Characteristic(
        name=name,
        count=len(values),
        mean=mean,
        sigma=overall if several else None,
        low_limit=low,
        high_limit=high,
        cp=sum(rooms) / (6 * within) if within and len(rooms) == 2 else None,
        cpk=min(rooms) / (3 * within) if within and rooms else None,
        ppk=min(rooms) / (3 * overall) if within and rooms else None,
        histogram=histogram(values, _bins(len(values))),
        chart=chart if within else None,
    )


def _bins(count: int) -> int:
    return min(max(round(math.sqrt(count)), 5), 40)


def _spread(part: str, settings: Sequence[Sequence[Any]]) -> TrimSpread:
    codes, ohms, designed, ends = np.fromiter(chain.from_iterable(settings), float).reshape(-1, 4).T
    mean, sigma = float(np.mean(ohms)), float(np.std(ohms))
    of_codes, better = not np.isnan(codes).any(), None
    if len(ohms) >= 5 and abs(mean - designed[-1]) > max(
        _OFF_CENTRE * designed[-1], 3.5 * sigma / (len(ohms) - 1) ** 0.5
    ):
        better = min(resistor_values("E96"), key=lambda value: abs(value - mean))
    return TrimSpread(
        part=part,
        count=len(ohms),
        designed_ohms=float(designed[-1]),
        mean_ohms=mean,
        sigma_ohms=sigma,
        at_an_end=int(ends.sum()),
        better_nominal_ohms=better,
        histogram=histogram(codes if of_codes else ohms, _bins(len(ohms))),
        of_codes=of_codes,
    )
