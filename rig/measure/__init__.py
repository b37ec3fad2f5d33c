"""From a stimulus to calibrated phasors with their uncertainty."""
