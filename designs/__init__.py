"""What a board should do: netlists, the solver and the built-in designs. Knows no instrument."""

from designs.catalogue import load_design
from designs.design import Design
from designs.errors import InputError

__all__ = ["Design", "InputError", "load_design"]
