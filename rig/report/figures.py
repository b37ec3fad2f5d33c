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
