"""`python -m quadrig`."""

from rig.cli import main

main()
