"""What the tests of all three roles share."""

import re

import numpy as np

from instruments.drivers import drivers_for

GENERATORS, DIGITIZERS, TRIM_BOARDS = (
    {n: d.open for n, d in drivers_for(r).items()} for r in ("generator", "digitizer", "trim_board")
)


class Divider:
    slowest_pole_hz = 1e6

    def response(self, frequencies_hz):
        return np.outer([1, 0.5j, 0.25], np.ones(len(frequencies_hz)))


def once(pattern, damage):
    """Damage the first reply to a command."""
    done = []

    def tamper(command, reply):
        if done or not re.search(pattern, command):
            return reply
        done.append(command)
        return damage(reply)

    tamper.done = done
    return tamper
