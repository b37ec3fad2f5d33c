"""Links that carry commands: VISA and serial."""
