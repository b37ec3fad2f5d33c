"""Boards trimmed by digital pots and multiplying DACs."""

import numpy as np

from tests.benchmarks.campaign import over, trimmed, values

CASES = [("state-variable-4", "mdac", "ad5543"), ("lloyd-4", "digipot", "ad5292"), ("lloyd-4", "digipot", "mcp41hv51")]


def chips(seeds):
    for name, trims, chip in CASES:
        rows = over(trimmed, range(seeds or 10), name=name, trims=trims, chip=chip)
        true = values(rows, "true")
        yield (
            f"{name}, {chip}, DHO800, {len(rows)} boards",
            f"worst {true.min():.2f}, median {np.median(true):.2f} dB, "
            f"in at most {values(rows, 'passes').max()} passes",
        )


PARTS = [chips]
