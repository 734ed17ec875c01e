"""The program's edges: progress and errors on standard error, signals, and exit codes."""

import ctypes
import gc
import io
import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ray_hodge.base.errors import EngineError, InputError
from ray_hodge.base.notes import log, printable
from ray_hodge.base.progress import Reach, displaying
from ray_hodge.base.spelling import naming_options
from ray_hodge.cli.commands import app

_MALLOC = {-3: 2**25, -1: 2**28}  # M_MMAP_THRESHOLD and M_TRIM_THRESHOLD


class _Messages(logging.Handler):
    """Writes to whatever standard error is now, as a progress bar takes its place to keep below the messages."""

    def emit(self, record: logging.LogRecord) -> None:
        kind = "Note: " if record.levelno >= logging.WARNING else ""
        with suppress(OSError, ValueError):  # it may be closed
            sys.stderr.write(f"{record.relativeCreated / 1000:5.1f} s  {kind}{printable(record.getMessage())}\n")


def main() -> None:
    """Run the program as a process of its own."""
    _tune_memory()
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


def _tune_memory() -> None:
    """Collect cycles seldom, and reuse freed memory, which spares page faults."""
    gc.set_threshold(100_000)
    with suppress(AttributeError, OSError):  # only glibc has it
        for setting, size in _MALLOC.items():
            ctypes.CDLL(None).mallopt(setting, size)


def run_command(arguments: list[str]) -> None:
    """Run one command line. It ends by raising SystemExit."""
    try:
        bars = _bar if sys.stderr.isatty() else None
        with _progress_on_standard_error(), displaying(bars), naming_options(as_keywords=False):
            app(arguments, prog_name="ray-hodge")
    except InputError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
    except EngineError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)


@contextmanager
def _bar(work: str, total: float | None) -> Iterator[Reach]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, soft_wrap=True, highlight=False)
    with Progress(console=console, transient=True, redirect_stdout=False, refresh_per_second=4) as bars:
        task = bars.add_task(work, total=total)
        yield lambda done: bars.update(task, completed=done)


@contextmanager
def _progress_on_standard_error() -> Iterator[None]:
    logger, handler = log.logger, _Messages()
    level, propagate = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate
