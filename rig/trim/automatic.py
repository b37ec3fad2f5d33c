"""Trimming with ladders: choose, set, measure, learn, until nothing is gained."""

import numpy as np

from rig.trim.continuous import best_values
from rig.trim.discrete import Choice, Chooser, Options
from rig.trim.trimming import State, Trimming

MOST_PASSES = 6
_WORTH_A_PASS = 10 ** (0.06 / 20)
_RELAY_PRICE = 2e-4  # so 30 operations must gain 0.05 dB


def trim_ladders(trimming: Trimming, most_passes: int = MOST_PASSES) -> State:
    """End on the best state measured, and return a measurement of it as it now stands."""
    tried = [trimming.states[-1]]
    for number in range(most_passes):
        here, choice = _next_codes(trimming, first=number == 0)
        seen = [state.measurement.codes for state in tried]
        if choice.cost * _WORTH_A_PASS > here.cost or any(choice.picks.items() <= codes.items() for codes in seen):
            break
        trimming.set_codes(choice.picks)
        trimming.passes += 1
        tried.append(trimming.measure(f"pass {trimming.passes}"))
    best = min(tried, key=lambda state: state.cost)
    if best is tried[-1]:
        return best
    trimming.set_codes(dict(best.measurement.codes))
    return trimming.measure(f"back to {best.label}")


def ladder_options(trimming: Trimming) -> dict[str, Options]:
    fit, now = trimming.fit, trimming.session.codes
    options = {}
    for part, ladder in trimming.ladders.items():
        ohms = trimming.ladder_ohms(part)
        doubt = ladder.errors @ fit.draws[fit.unknowns.of_trim[part]] / ohms[:, None]
        options[part] = Options(ohms, doubt, _RELAY_PRICE * np.abs(ladder.bits - ladder.bits[now[part]]).sum(axis=1))
    return options


def _next_codes(trimming: Trimming, first: bool) -> tuple[Choice, Choice]:
    """The present codes as the fit sees them, and the best ones."""
    trimming.session.operator.progress("Choosing codes")
    fit, objective = trimming.fit, trimming.objective
    now = {part: code for part, code in trimming.session.codes.items() if part in trimming.ladders}
    values, reach = fit.unknowns.values(fit.theta, trimming.session.codes)
    chooser = Chooser(fit, values, reach, ladder_options(trimming), objective)
    home = trimming.mid_range(manual=False) if first and not trimming.passes else values
    return chooser.judge(now), chooser.choose(
        best_values(fit, values, trimming.ranges(manual=False), objective, home), now
    )
