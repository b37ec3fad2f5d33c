"""What a board should do: netlists, the solver and the built-in designs. Knows no instrument."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from designs.errors import InputError

if TYPE_CHECKING:
    from designs.catalogue import load_design
    from designs.design import Design

__all__ = ["Design", "InputError", "load_design"]


def __getattr__(name: str) -> Any:
    """Late, so that a command with no design does not wait for the solver and all of scipy."""
    if name not in __all__:
        raise AttributeError(name)
    return getattr(import_module("designs.catalogue"), name)
