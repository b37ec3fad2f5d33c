"""A commented bench file to start from."""

import re

import numpy as np
import tomli_w

from designs.design import Design
from designs.series import resistor_values
from instruments.drivers import drivers_for
from rig.bench.file import FORMAT

_BITS, _SPAN, _RELAYS = 8, 0.12, 32
_TEXT = """\
# A Quadrig bench: what is wired to the board. Put in your addresses, then check it with `quadrig doctor`.
{found}format = {format}

[generator]
# driver = "rigol-dg1000z"  # May be left out if the instrument answers *IDN?. One of:
#   {generators}
resource = "TCPIP::generator.invalid::INSTR"  # A VISA resource, a serial port, or a sound card's name.
max_vpp = 2.0  # The most that the board may be given. It is never exceeded.

[digitizer]
# driver = "rigol-dho800"  # One of:
#   {digitizers}
resource = "TCPIP::scope.invalid::INSTR"
channels = {{ input = 1, i = 2, q = 3 }}  # input may be left out: two channels are enough.
# probes = {{ input = 10, i = 10, q = 10 }}

# The rest is optional. Without it Quadrig asks you to move the leads, and says which parts to change.
# Trim board drivers: {boards}

{trims}
"""


def bench_template(design: Design | None, found: list[str] | None = None) -> str:
    """With a design, it holds a ladder of E96 values for each trim. `found` lists resources that a search turned up."""
    parts = dict(zip(design.parts, design.nominal, strict=True)) if design else {"R1A": 10e3}
    series, tables = np.array(resistor_values("E96")), {}

    def preferred(ohms: float) -> float:
        return float(series[np.argmin(np.abs(series - ohms))])

    for k, part in enumerate(design.trims if design else parts):
        board, first = divmod(k * _BITS, _RELAYS)
        steps = [preferred(parts[part] * 2 * _SPAN * 2**bit / (2**_BITS - 1)) for bit in range(_BITS)]
        tables[part] = (
            f'kind = "ladder"  # Or "manual", "digipot", "mdac".\nboard = "b{board}"\n'
            f"relays = {list(range(first, first + _BITS))}\nbase_ohms = {preferred(parts[part] * (1 - _SPAN)):g}\n"
            f"step_ohms = [{', '.join(f'{ohms:g}' for ohms in steps)}]  # A closed relay shorts its step.\n"
        )
    last, through = divmod(len(tables) * _BITS, _RELAYS)
    blocks = [
        f'[trim_board.b{board}]\ndriver = "numato"\nresource = "/dev/ttyACM{board}"\nrelays = {_RELAYS}\n'
        for board in range(last + 1)
    ]
    blocks.append(
        f'[fixture]\nthrough = {{ board = "b{last}", relay = {through} }}  # Closed: all channels see the input.\n'
    )
    blocks += [tomli_w.dumps({"trim": {part: {}}}) + text for part, text in tables.items()]
    listed = [] if found is None else ["The search found:" if found else "The search found nothing.", *found]
    return _TEXT.format(
        format=FORMAT,
        found="".join(f"# {re.sub(r'[^ -~]', '?', line)}\n" for line in listed),
        generators=", ".join(drivers_for("generator")),
        digitizers=", ".join(drivers_for("digitizer")),
        boards=", ".join(drivers_for("trim_board")),
        trims=re.sub(r"(?m)^(?=.)", "# ", "\n".join(blocks)).rstrip(),
    )
