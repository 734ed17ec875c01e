"""The entry point of the command line, which handles signals, exit codes, and progress and errors on standard error."""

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
from ray_hodge.base.notes import escape_controls, log
from ray_hodge.base.progress import ProgressCallback, use_display
from ray_hodge.base.spelling import naming_options
from ray_hodge.cli.commands import app

# The numbers by which glibc's `mallopt` knows two of its settings, and the bytes that each is set to.
_M_MMAP_THRESHOLD = -3
_M_TRIM_THRESHOLD = -1
_MALLOC_SETTINGS = {_M_MMAP_THRESHOLD: 2**25, _M_TRIM_THRESHOLD: 2**28}

_ALLOCATIONS_PER_COLLECTION = 100_000

_EXIT_ENGINE_ERROR = 1
_EXIT_INPUT_ERROR = 2
_EXIT_SIGNAL_BASE = 128  # plus the signal's number, as shells report it


class _StderrHandler(logging.Handler):
    """A logging handler that writes each message to standard error, after the seconds since the program started.

    It looks up `sys.stderr` for every message, because a progress bar replaces that stream to stay below the messages.
    """

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Note: " if record.levelno >= logging.WARNING else ""
        seconds = record.relativeCreated / 1000
        with suppress(OSError, ValueError):  # the stream may be closed
            sys.stderr.write(f"{seconds:5.1f} s  {prefix}{escape_controls(record.getMessage())}\n")


def main() -> None:
    """Run the command line in `sys.argv`, after setting up this process's memory, output and signals for it."""
    _tune_memory()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    _exit_on_signals()

    try:
        try:
            run_command(sys.argv[1:])
        finally:
            gc.freeze()  # or Python's last collections take most of a second
            sys.stdout.flush()
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _exit_on_signals() -> None:
    """Make SIGTERM and SIGHUP raise SystemExit, so that the regions are ended on the way out.

    A signal that is being ignored, as under `nohup`, stays ignored.
    """
    for signal_number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(signal_number) != signal.SIG_IGN:
            signal.signal(signal_number, lambda received, _: sys.exit(_EXIT_SIGNAL_BASE + received))


def _tune_memory() -> None:
    """Make the garbage collector run seldom, and make malloc reuse freed memory, which spares page faults."""
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    with suppress(AttributeError, OSError):  # only glibc has mallopt
        for setting, size in _MALLOC_SETTINGS.items():
            ctypes.CDLL(None).mallopt(setting, size)


def run_command(arguments: list[str]) -> None:
    """Run one command line, printing progress and errors on standard error. It always ends by raising SystemExit."""
    try:
        make_bar = _progress_bar if sys.stderr.isatty() else None
        with _logging_to_stderr(), use_display(make_bar), naming_options(as_keywords=False):
            app(arguments, prog_name="ray-hodge")
    except InputError as error:
        print(f"Error: {escape_controls(str(error))}", file=sys.stderr)
        sys.exit(_EXIT_INPUT_ERROR)
    except EngineError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(_EXIT_ENGINE_ERROR)


@contextmanager
def _progress_bar(work: str, total: float | None) -> Iterator[ProgressCallback]:
    """Show a progress bar on standard error, and yield a function that sets how much of the work is done."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, soft_wrap=True, highlight=False)
    with Progress(console=console, transient=True, redirect_stdout=False, refresh_per_second=4) as bars:
        task = bars.add_task(work, total=total)
        yield lambda done: bars.update(task, completed=done)


@contextmanager
def _logging_to_stderr() -> Iterator[None]:
    """Send the package's log messages to standard error alone, and restore the logger's settings afterwards."""
    logger = log.logger
    old_level = logger.level
    old_propagate = logger.propagate

    handler = _StderrHandler()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(old_level)
        logger.propagate = old_propagate
