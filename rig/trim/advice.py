"""Where the trims ended, and what keeps a board from its limit."""

from typing import Literal

from designs.arrays import Reals
from designs.files.quantities import format_quantity
from rig.bench.trims import Stepped
from rig.results import TrimSetting
from rig.trim.continuous import best_values, unlimited
from rig.trim.objective import Objective
from rig.trim.trimming import State, Trimming

_WORTH_SAYING_DB = 0.1
_AS_GOOD_AS_EXACT_DB = 60.0  # of a target that has no floor


def explain(trimming: Trimming, final: State, floor_db: float) -> tuple[dict[str, TrimSetting], list[str]]:
    """Each trim's setting, and notes for the user."""
    fit, design, values = trimming.fit, trimming.design, trimming.values
    ranges = trimming.ranges(manual=True)
    within = best_values(fit, values, ranges, trimming.objective)
    beyond = best_values(fit, within, unlimited(values, fit, ranges), trimming.objective)
    held_back = _worst_db(trimming, beyond) > _worst_db(trimming, within) + _WORTH_SAYING_DB
    needs = _fewest_beyond(trimming, within, beyond) if held_back else {}
    found = settings(trimming, needs)
    notes = []
    for part, setting in found.items():
        if setting.needs_ohms:
            end = "top" if setting.needs_ohms > setting.ohms else "bottom"
            notes.append(f"{part} is at its {end}; it needs {format_quantity(setting.needs_ohms, 'Ω', 3)}.")
        elif setting.at_end:
            notes.append(f"{part} is at its {setting.at_end}, which costs little here.")
    if needs and design.kind != "single":
        notes.append(f"With that, the board would reach {_worst_db(trimming, beyond):.1f} dB.")
    if missing := [part for part in design.trims if part not in ranges]:
        notes.append(f"The bench has no hardware for {', '.join(missing)}.")
    limit = design.limits.suppression_db
    if limit is not None and not final.sweep.meets(limit):
        notes += _why_not(trimming, final, limit, floor_db, within, beyond)
    return found, notes


def settings(trimming: Trimming, needs: dict[str, float]) -> dict[str, TrimSetting]:
    return {part: _setting(trimming, part, needs.get(part)) for part in trimming.ranges(manual=True)}


def _worst_db(trimming: Trimming, values: Reals) -> float:
    design, grid = trimming.design, trimming.design.grid_hz(121)
    reached_db = design.worst_db(grid, trimming.fit.ratio(grid, values))
    return min(reached_db, _AS_GOOD_AS_EXACT_DB) if design.wanted else reached_db


def _fewest_beyond(trimming: Trimming, within: Reals, beyond: Reals) -> dict[str, float]:
    """The trims that must leave their ranges, while the others do what they can within theirs."""
    fit, ranges = trimming.fit, trimming.ranges(manual=True)
    wide, freed = unlimited(within, fit, ranges), dict(ranges)

    def excess(values: Reals, part: str) -> float:
        ohms, (low, high) = values[fit.unknowns.index[part]], ranges[part]
        return float(max(ohms / high, low / ohms))

    best = within
    for part in sorted(ranges, key=lambda part: -excess(beyond, part)):
        if _worst_db(trimming, best) > _worst_db(trimming, beyond) - _WORTH_SAYING_DB:
            break
        freed[part] = wide[part]
        best = best_values(fit, best, freed, trimming.objective)
    return {part: float(best[fit.unknowns.index[part]]) for part in ranges if excess(best, part) > 1.0005}


def _setting(trimming: Trimming, part: str, needs_ohms: float | None) -> TrimSetting:
    trim, k = trimming.session.bench.trims[part], trimming.fit.unknowns.index[part]
    codes = [trimming.states[0].measurement.codes, trimming.session.codes]
    fitted = [float(trimming.fit.values(c)[k]) for c in codes]
    is_stepped = isinstance(trim, Stepped)
    before, ohms = [float(trim.levels[c[part]]) for c in codes] if isinstance(trim, Stepped) else fitted
    low, high = trim.range_ohms if is_stepped else trimming.ranges(manual=True)[part]
    margin = (high - low) * (1e-6 if is_stepped else 0.01)
    end: Literal["bottom", "top"] | None = (
        "bottom" if ohms <= low + margin else "top" if ohms >= high - margin else None
    )
    if needs_ohms:
        needs_ohms *= ohms / fitted[1]  # in the hardware's marked ohms
        end = "top" if needs_ohms > ohms else "bottom"
    return TrimSetting(
        kind=trim.kind if isinstance(trim, Stepped) else "manual",
        code=codes[1][part] if is_stepped else None,
        ohms=ohms,
        designed_ohms=float(trimming.design.nominal[k]),
        before_code=codes[0][part] if is_stepped else None,
        before_ohms=before,
        min_ohms=trim.range_ohms[0],
        max_ohms=trim.range_ohms[1],
        at_end=end,
        needs_ohms=needs_ohms,
    )


def _why_not(
    trimming: Trimming, final: State, limit: float, floor_db: float, within: Reals, beyond: Reals
) -> list[str]:
    fit, design, sweep = trimming.fit, trimming.design, final.sweep
    if limit > floor_db:
        return [f"The limit, {limit:g} dB, is beyond this design's floor of {floor_db:.2f} dB. It needs more poles."]
    if sweep.worst_suppression_better_than_db:
        return [
            f"The bench resolves only {sweep.worst_suppression_better_than_db:.1f} dB. Calibrate it, or average more."
        ]
    if not fit.is_adequate or max(fit.widths["steps"], fit.widths["noise"] * 2) > 5:
        return [
            "The board did not follow its trims as the bench file describes them. Check the relays and the ladders."
        ]
    if trimming.objective != Objective.plain(design):
        plain = best_values(fit, within, trimming.ranges(manual=True), Objective.plain(design))
        if _worst_db(trimming, plain) >= limit > _worst_db(trimming, within):
            return [
                f"This objective gives up the limit: trimmed for the band, "
                f"the board would reach {_worst_db(trimming, plain):.1f} dB."
            ]
    if _worst_db(trimming, within) >= limit:
        cure = "Finer steps" if not trimming.trimmers else "A closer setting"
        return [f"{cure} would reach {_worst_db(trimming, within):.1f} dB within the present ranges."]
    if _worst_db(trimming, beyond) >= limit:
        return []  # the trims at their ends are already named
    parts = tuple(trimming.ranges(manual=True))
    others = [part for part in design.resistors if part not in parts]
    reached = {
        p: best_values(fit, beyond, unlimited(beyond, fit, (*parts, p)), Objective.plain(design)) for p in others[:40]
    }
    text = f"These trims can reach no more than {_worst_db(trimming, beyond):.1f} dB on this board."
    if best := max(reached, key=lambda part: _worst_db(trimming, reached[part]), default=None):
        ohms = format_quantity(reached[best][fit.unknowns.index[best]], "Ω", 3)
        text += f" With {best} at {ohms} they would reach {_worst_db(trimming, reached[best]):.1f} dB."
    return [text]
