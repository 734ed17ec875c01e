"""Runs the command line, for `python -m ray_hodge`."""

from ray_hodge.cli.main import main

main()
