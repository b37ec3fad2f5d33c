"""pytest data/examples/test_line.py --quadrig-serial 007 --junitxml line.xml"""

import pytest


@pytest.fixture(scope="session")
def quadrig_settings():
    return {"design": "lloyd-4", "bench": "sim:digitizer=rigol-dho800", "trim": True, "lot": "example"}


def test_phasing_network(quadrig_unit):
    assert quadrig_unit.verdict == "PASS", quadrig_unit.cause
