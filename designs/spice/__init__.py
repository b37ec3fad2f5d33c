"""SPICE netlists: text to a flat list of linear elements."""
