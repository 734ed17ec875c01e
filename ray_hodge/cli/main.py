"""The program's edges: progress and errors on standard error, signals, and exit codes."""

import gc
import io
import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ray_hodge.base.errors import EngineError, InputError
from ray_hodge.base.notes import log, printable
from ray_hodge.base.spelling import naming_options
from ray_hodge.cli.commands import app


class _Progress(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        kind = "Note: " if record.levelno >= logging.WARNING else ""
        return f"{record.relativeCreated / 1000:5.1f} s  {kind}{printable(record.getMessage())}"


def main() -> None:
    """Run the program as a process of its own."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    # As an exception, so that the regions are ended on the way out.
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, _: sys.exit(128 + number))
    try:
        try:
            run_command(sys.argv[1:])
        finally:
            gc.freeze()  # or Python's last collections take most of a second
            sys.stdout.flush()
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def run_command(arguments: list[str]) -> None:
    """Run one command line. It ends by raising SystemExit."""
    try:
        with _progress_on_standard_error(), naming_options(as_keywords=False):
            app(arguments, prog_name="ray-hodge")
    except InputError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
    except EngineError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)


@contextmanager
def _progress_on_standard_error() -> Iterator[None]:
    logger, handler = log.logger, logging.StreamHandler()
    level, propagate = logger.level, logger.propagate
    handler.setFormatter(_Progress())
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate
