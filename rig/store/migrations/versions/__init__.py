"""A released step is never edited."""
