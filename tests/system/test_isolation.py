"""Ray stays on loopback, and no process outlives the command. All of it runs with no route out."""

import os
import re
import signal

import pytest
from support import needs
from support.programs import COMMAND, SEALED, Watched, alive

LOOPBACK = {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


def test_the_demo_connects_and_listens_on_loopback_only(tmp_path):
    needs.network_namespaces()
    needs.programs("strace")
    # The shell notes which processes are left as the demo ends. The tracer would wait for them.
    then_list = ["sh", "-c", '"$@" && cat /proc/[0-9]*/stat > left.txt 2> /dev/null; true', "sh"]
    trace = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", "trace=connect,bind,sendto,sendmsg", "-o", "trace.txt"]
    with Watched([*SEALED, *trace, *then_list, *COMMAND, "demo"], tmp_path) as demo:
        assert demo.finish() == 0
    assert (tmp_path / "ray-hodge-demo" / "classes.png").exists()

    calls = re.findall(
        r'(\w+)\(\d+, .*?(?:inet_addr\(|inet_pton\(AF_INET6, )"(.*?)"', (tmp_path / "trace.txt").read_text()
    )
    assert {call for call, _ in calls} >= {"bind", "connect"}
    assert {address for _, address in calls} <= LOOPBACK

    left = re.findall(r"^(\d+) \((.*)\) [^Z]", (tmp_path / "left.txt").read_text(), re.MULTILINE)
    assert len(demo.family) > 6
    assert {name for pid, name in left if int(pid) in {process.pid for process in demo.family}} <= {"sh", "cat"}


@pytest.mark.parametrize(
    ("moment", "number"), [("Starting Ray", signal.SIGINT), ("Solving", signal.SIGINT), ("Solving", signal.SIGTERM)]
)
def test_no_process_is_left_after_an_interrupt(moment, number, tmp_path):
    needs.network_namespaces()
    with Watched([*SEALED, *COMMAND, "demo", "--nodes", "200000"], tmp_path) as demo:
        demo.until(lambda: moment in demo.errors.read_text() and len(demo.family) >= 3)
        os.killpg(demo.process.pid, number)  # the whole group, as a terminal does
        assert demo.finish() == 128 + number
        assert not alive(demo.family)
    assert "Traceback" not in demo.errors.read_text()
    assert not (tmp_path / "ray-hodge-demo" / "trips.jsonl").exists()
