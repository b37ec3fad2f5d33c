"""Simulated instruments around a simulated board, and the bench file that reaches them."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import tomli_w

from designs.design import PORTS, Design
from designs.errors import InputError
from instruments.clock import Clock, CountedClock
from instruments.sim.numato import SimulatedNumato
from instruments.sim.rigol_generator import SimulatedDG1000Z
from instruments.sim.rigol_scope import SimulatedDHO800, SimulatedDS1000Z
from instruments.sim.servers import Server, SocketServer, serve_serial
from instruments.sim.world import World
from rig.bench.file import FORMAT, Bench, parse_bench
from rig.simulation.board import SimulatedBoard
from rig.simulation.options import SimOptions

_RELAYS = 32
_CONTACT_OHMS = 0.1


class SimulatedBench:
    """Serves until closed. The rig gets `bench` and nothing else."""

    def __init__(self, design: Design, seed: int = 0, options: SimOptions | None = None, clock: Clock | None = None):
        if not 0 <= seed < 2**32:
            raise InputError(f"seed: expected 0 to {2**32 - 1}, found {seed}.")
        self._design, self.options = design, options or SimOptions()
        options = self.options
        self.board = SimulatedBoard(design, np.random.default_rng([seed, 0]), options.fault)
        channels = dict(zip(PORTS[-options.channels :], range(1, 4), strict=False))
        leads = {number: port for port, number in channels.items()}
        self.world = World(self.board, clock or CountedClock(), seed, leads, self._route)
        self.relay_boards: dict[str, SimulatedNumato] = {}
        self.trimmers: dict[str, float] = {}  # each one's position, from 0 to 1
        self._fixture: dict[str, dict[str, Any]] = {}
        self._free = _RELAYS
        trims = {part: self._fit_trim(k, part) for k, part in enumerate(design.trims) if options.trims != "none"}
        if options.fixture:
            for name in ("through", "swap", *channels):
                board, (relay,) = self._take_relays(1)
                self._fixture[name] = {"board": board, "relay": relay}
        self.generator = SimulatedDG1000Z(self.world)
        self.scope = (SimulatedDHO800 if options.digitizer == "rigol-dho800" else SimulatedDS1000Z)(self.world)
        self.scope.front_end.quality.crosstalk_db = options.crosstalk_db
        self.servers: dict[str, Server] = {
            "generator": SocketServer(self.generator),
            "digitizer": SocketServer(self.scope),
        }
        self.servers |= {name: serve_serial(board) for name, board in self.relay_boards.items()}
        resources = {name: server.resource for name, server in self.servers.items()}
        fixture = dict(self._fixture)
        grounds = {port: fixture.pop(port) for port in channels if port in fixture}
        table = {
            "format": FORMAT,
            "generator": {"driver": "rigol-dg1000z", "resource": resources["generator"], "max_vpp": 4.0},
            "digitizer": {"driver": options.digitizer, "resource": resources["digitizer"], "channels": channels}
            | {"crosstalk_db": options.crosstalk_db},
            "trim_board": {
                n: {"driver": "numato", "resource": resources[n], "relays": _RELAYS} for n in self.relay_boards
            },
            "fixture": fixture and fixture | {"ground": grounds},
            "trim": trims,
        }
        self.text = tomli_w.dumps({key: value for key, value in table.items() if value}, indent=2)

    def __enter__(self) -> "SimulatedBench":
        return self

    def __exit__(self, *exception: object) -> None:
        for server in self.servers.values():
            server.close()

    @property
    def bench(self) -> Bench:
        changed = self.options.model_dump(exclude_defaults=True)
        name = ":".join(["sim", ",".join(f"{key}={value}" for key, value in changed.items())]).rstrip(":")
        return replace(parse_bench(self.text, self._design, name), clock=self.world.clock, simulated=True)

    def turn(self, part: str, fraction: float) -> None:
        """Turn a trimmer clockwise by this much of its travel."""
        with self.world.lock:
            self.trimmers[part] = min(max(self.trimmers[part] + fraction, 0), 1)
            self.world.disturb()

    def _fit_trim(self, number: int, part: str) -> dict[str, Any]:
        options, rng = self.options, self.world.random("trim", part)
        nominal = float(self._design.nominal[self._design.parts.index(part)])
        base, travel = float(f"{nominal * (1 - options.span):.6g}"), 2 * nominal * options.span
        if options.trims == "manual" or (options.trims == "mixed" and number % 2):
            self.trimmers[part] = rng.uniform(0.3, 0.7)  # set by eye
            track = travel * rng.uniform(0.9, 1.1)
            self.board.hardware[part] = lambda: base + track * self.trimmers[part]
            return {"kind": "manual", "min_ohms": base, "max_ohms": float(f"{base + travel:.6g}")}
        steps = [float(f"{travel * 2**k / (2**options.bits - 1):.6g}") for k in range(options.bits)]
        board, relays = self._take_relays(options.bits)
        true = np.array([base, *steps]) * (1 + options.ladder_error * rng.uniform(-1, 1, options.bits + 1))
        contacts = _CONTACT_OHMS * rng.uniform(0.3, 1, options.bits)
        self.board.hardware[part] = partial(self._ladder_ohms, board, relays, true.tolist(), contacts.tolist())
        self.relay_boards[board].commanded |= 1 << relays[-1] if rng.integers(2) else sum(1 << r for r in relays[:-1])
        return {"kind": "ladder", "board": board, "relays": relays, "base_ohms": base, "step_ohms": steps}

    def _ladder_ohms(self, board: str, relays: list[int], true: list[float], contacts: list[float]) -> float:
        closed = map(self.relay_boards[board].is_closed, relays)
        return true[0] + sum(
            c * r / (c + r) if shut else r for shut, r, c in zip(closed, true[1:], contacts, strict=True)
        )

    def _take_relays(self, count: int) -> tuple[str, list[int]]:
        if self._free + count > _RELAYS:
            self.relay_boards[f"b{len(self.relay_boards)}"], self._free = SimulatedNumato(self.world, _RELAYS), 0
        self._free += count
        return list(self.relay_boards)[-1], list(range(self._free - count, self._free))

    def _route(self, node: str) -> str:
        closed = {n for n, at in self._fixture.items() if self.relay_boards[at["board"]].is_closed(at["relay"])}
        if node in closed:
            return "ground"
        if "through" in closed and node in PORTS:
            return "generator"
        return {"i": "q", "q": "i"}.get(node, node) if "swap" in closed else node
