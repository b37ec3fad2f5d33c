"""Figures written with no more digits than their uncertainty supports."""

import math


def plus_minus(value: float, u: float | None, most_places: int = 6) -> str:
    """U to two significant digits, and the value to the same place."""
    if not u:
        return f"{value:.2f}"
    places = min(max(1 - math.floor(math.log10(float(f"{u:.2g}"))), 0), most_places)
    return f"{value:.{places}f} ± {max(u, 10.0**-places):.{places}f}"


def suppression_text(value_db: float, u_db: float | None, better_than_db: float | None) -> str:
    if better_than_db is not None:
        return f"better than {math.floor(better_than_db * 10) / 10:.1f} dB"
    return f"{plus_minus(value_db, u_db, most_places=2)} dB"


def percent(share: float | None) -> str:
    """Never rounded up to 100 %, or down to 0 %."""
    if share is None:
        return "–"
    return f"{100 * (min(max(share, 0.001), 0.999) if 0 < share < 1 else share):.1f} %"
