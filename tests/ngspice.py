"""ngspice as the outside judge. It reads the user's own netlist text, not our parse of it."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest


def require(program):
    if shutil.which(program) is None:
        if os.environ.get("CI") == "true":
            pytest.fail(f"{program} is not installed")
        pytest.skip(f"needs the program {program}")


def ac(netlist, nodes, frequencies_hz, values=None):
    """Each node's phasors, with some parts altered."""
    require("ngspice")
    lines = [".control", "set numdgt=15", "set appendwrite"]
    for part, value in (values or {}).items():
        name = f"{part.rsplit('.')[-1][0]}.{part}" if "." in part else part
        lines.append(f"alter {name.lower()} = {float(value)!r}")
    for f in np.asarray(frequencies_hz, float).tolist():
        lines += [f"ac lin 1 {f!r} {f!r}", "wrdata out.txt " + " ".join(f"v({node})" for node in nodes), "destroy all"]
    body = re.sub(r"(?im)^\.end\s*$", "", netlist)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.cir").write_text("\n".join([body, *lines, "quit", ".endc", ".end", ""]))
        done = subprocess.run(["ngspice", "-b", "in.cir"], cwd=folder, capture_output=True, text=True, timeout=120)
        assert "error" not in done.stderr.lower(), done.stderr
        table = np.loadtxt(Path(folder, "out.txt"), ndmin=2)
    return (table[:, 1::3] + 1j * table[:, 2::3]).T


def ratio(design, frequencies_hz, values=None):
    i, q = ac(design.netlist_text, [design.ports["i"], design.ports["q"]], frequencies_hz, values)
    return i / q


def suppression_db(ratio):
    return 20 * np.log10(np.abs(ratio + 1j) / np.abs(ratio - 1j))


def worst_db(design, values=None, points=121):
    return float(suppression_db(ratio(design, np.geomspace(*design.band_hz, points), values)).min())
