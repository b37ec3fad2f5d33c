"""The store: runs and calibrations in SQLite, under a versioned schema."""
