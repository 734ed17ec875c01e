"""Running the command, and watching the processes that it starts."""

import io
import os
import subprocess
import sys
import time
from contextlib import chdir, redirect_stderr, redirect_stdout, suppress

import psutil

from ray_hodge.cli.main import run_command

COMMAND = [sys.executable, "-m", "ray_hodge"]
# A network namespace with loopback and nothing else. The command keeps the process id.
SEALED = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]


def environment(**more):
    return {name: value for name, value in os.environ.items() if not name.startswith("RAY_")} | more


def invoke(*arguments, cwd="."):
    """Run a command in this process, which saves seconds of imports. The result is like that of `run`."""
    with chdir(cwd), redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
        try:
            run_command(list(map(str, arguments)))
        except SystemExit as end:
            code = end.code
    return subprocess.CompletedProcess(arguments, code, output.getvalue(), errors.getvalue())


def run(*arguments, command=COMMAND, timeout=300, **options):
    options.setdefault("env", environment())
    return subprocess.run([*command, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options)


def alive(processes):
    living = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.05)


class Watched:
    """A command in its own process group, and every descendant that was seen while it ran."""

    def __init__(self, command, folder):
        self.errors = folder / "stderr.txt"
        with self.errors.open("w") as errors:
            self.process = psutil.Popen(
                command, cwd=folder, env=environment(), stdout=subprocess.DEVNULL, stderr=errors, start_new_session=True
            )
        self.family = set()

    def until(self, condition):
        def look():
            with suppress(psutil.NoSuchProcess):
                self.family.update(self.process.children(recursive=True))
            return condition()

        wait_until(look, 400)

    def finish(self):
        self.until(lambda: self.process.poll() is not None)
        return self.process.returncode

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in alive([self.process, *self.family]):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait(30)
