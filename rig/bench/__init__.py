"""A bench: its file, its trims, and the session that leaves it safe."""
