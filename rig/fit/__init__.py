"""The board that explains the measurements."""
