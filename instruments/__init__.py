"""How to talk to hardware: three roles, their drivers and their simulators. Knows no design."""

from instruments.errors import BenchError

__all__ = ["BenchError"]
