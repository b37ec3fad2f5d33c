"""The built-in simulated bench: a board built from a design, wired to simulated instruments."""
