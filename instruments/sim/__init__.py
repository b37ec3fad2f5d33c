"""Simulated instruments. They speak the real protocols, and are handed a response, never a design."""
