"""The built-in designs."""
