"""A sound card as generator and digitizer in one."""
