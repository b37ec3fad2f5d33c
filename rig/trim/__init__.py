"""Choosing trim settings, and the loops that apply them."""
