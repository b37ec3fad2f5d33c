"""The work: measure, calibrate, fit, trim, store, report. Its public names are those of the `quadrig` package."""
