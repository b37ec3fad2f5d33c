"""The sound card's two roles."""

from instruments.roles import Driver

DRIVERS: tuple[Driver, ...] = ()
