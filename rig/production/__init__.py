"""Production test: limits with guard bands, the reference unit, and the statistics of a line."""
