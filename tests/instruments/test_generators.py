"""Generator drivers against their simulators."""

from contextlib import closing

import numpy as np
import pytest

from instruments import BenchError
from instruments.sim.rigol_generator import SimulatedDG1000Z
from instruments.sim.world import Source
from tests.instruments.wiring import GENERATORS, once


@pytest.mark.parametrize("seed", range(8))
def test_generator_from_any_state_never_passes_its_limit(wire, seed):
    sim, address = wire(SimulatedDG1000Z, seed)
    with closing(GENERATORS["rigol-dg1000z"](address, 1, 3.0)) as generator:
        assert not sim.outputs[1].on
        generator.play_sine(1234.5, 3.0)
        assert vars(sim.world.source) == vars(Source(1234.5, 1.5))
        with pytest.raises(BenchError, match="max_vpp"):
            generator.play_sine(1000, 3.1)
        table = np.sin(np.arange(8192) / 50)
        generator.play_table(table, 10.5, 2.0)
        np.testing.assert_allclose(sim.world.source.table, table, atol=1e-4)
        generator.off()
    assert (sim.world.source.peak_v, sim.peak_vpp, sim.errors) == (0, 3.0, [])


def test_generator_transcript(wire):
    sim, address = wire(SimulatedDG1000Z)
    with closing(GENERATORS["rigol-dg1000z"](address, 2, 4.0)) as generator:
        generator.play_sine(0.00019999999999999998, 1)
    assert " | ".join(sim.log) == (
        "*IDN? | :OUTP2 OFF | :OUTP2? | :OUTP2:IMP INF | :OUTP2:LOAD? | :SOUR2:VOLT:UNIT VPP | :SOUR2:VOLT:UNIT? | "
        ":SOUR2:APPL:SIN 1000,0.01,0,0 | :SOUR2:APPL:SIN 0.0002,1,0,0 | :SOUR2:APPL? | :OUTP2 ON | :OUTP2?"
    )


def test_generator_that_clamps_is_caught_before_its_output_goes_on(wire):
    sim, address = wire(SimulatedDG1000Z)
    with (
        closing(GENERATORS["rigol-dg1000z"](address, 1, 4.0)) as generator,
        pytest.raises(BenchError, match="reads back"),
    ):
        generator.play_sine(90e6, 1)
    assert ":OUTP1 ON" not in sim.log


def test_generator_that_restarted_is_set_up_again(wire):
    sim, address = wire(SimulatedDG1000Z)
    with closing(GENERATORS["rigol-dg1000z"](address, 1, 4.0)) as generator:
        generator.play_sine(1000, 4)
        sim.outputs[1].on, sim.outputs[1].load_ohms = False, 50
        sim.tamper = once("APPL", lambda reply: b"")
        generator.play_sine(2000, 4)
    assert (sim.world.source.peak_v, sim.peak_vpp) == (2, 4)
