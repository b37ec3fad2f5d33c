"""From poles to a netlist."""
