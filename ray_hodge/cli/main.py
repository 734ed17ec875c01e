"""The program's edges: progress and errors on standard error, signals, and exit codes."""

import gc
import io
import logging
import os
import signal
import sys

from ray_hodge.base.errors import EngineError, InputError
from ray_hodge.base.notes import log, printable
from ray_hodge.cli.commands import app


class _Progress(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        kind = "Note: " if record.levelno >= logging.WARNING else ""
        return f"{record.relativeCreated / 1000:5.1f} s  {kind}{printable(record.getMessage())}"


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    handler = logging.StreamHandler()
    handler.setFormatter(_Progress())
    log.logger.addHandler(handler)
    log.setLevel(logging.INFO)
    log.logger.propagate = False
    # As an exception, so that the regions are ended on the way out.
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, _: sys.exit(128 + number))

    try:
        try:
            app(prog_name="ray-hodge")
        finally:
            gc.freeze()  # or Python's last collections take most of a second
            sys.stdout.flush()
    except InputError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
    except EngineError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
