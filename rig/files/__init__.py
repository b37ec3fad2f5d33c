"""Files that instruments save: waveforms and sweeps, read by their structure."""
