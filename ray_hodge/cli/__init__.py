"""The `ray-hodge` command line: its commands, their flags, and the process that runs them.

Typer shows a command's docstring as its help. Heavy libraries are imported inside the functions that need them, so
that `--help` is quick.
"""
