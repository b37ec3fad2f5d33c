"""The main job on the 4-pole boards: 8-bit ladders of ±12 %, and the 8-bit DS1000Z."""

import numpy as np

from tests.benchmarks.campaign import over, trimmed, values
from tests.support import DS


def four_poles(seeds):
    seeds = seeds or 30
    for name in ("lloyd-4", "budak-4", "state-variable-4"):
        rows = over(trimmed, range(seeds), name=name, digitizer=DS)
        apart = [row for row in rows if row["out_of_range"]]
        rest = [row for row in rows if not row["out_of_range"]]
        before, true, error = (
            values(rows, "before"),
            values(rest, "true"),
            values(rows, "reported") - values(rows, "true"),
        )
        needed = [next((k for k, db in enumerate(row["history"]) if db >= 39), 99) for row in rest]
        yield (
            f"{name}, {seeds} boards",
            f"{before.min():.1f}–{before.max():.1f} dB → worst {true.min():.2f}, median {np.median(true):.2f} dB; "
            f"reported less true {error.min():+.2f} to {error.max():+.2f} dB; limit met after at most {max(needed)} "
            f"adjustments; out of range: {', '.join(format(row['true'], '.2f') + ' dB' for row in apart) or 'none'}",
        )


PARTS = [four_poles]
