"""ray-hodge inside other people's programs, which exit, interrupt it, shut Ray down, or are Ray tasks themselves."""

import sys
import textwrap

import pytest
from support.programs import Watched, alive, run

# A start that ray-hodge did not mean would call out, so it is caught before it begins. Ours name an address.
PRELUDE = """
import os, signal, sys, threading, time
import ray_hodge
from ray_hodge.engine.on_ray.startup import ray_running

def forbid_default_starts():
    import ray
    def init(*_, **__):
        print("RAY WAS STARTED AGAIN", file=sys.stderr, flush=True)
        raise SystemExit
    ray.init = init

ISLAND, GATES = {"Isle": [(8, -2), (12, -2), (12, 4), (8, 4)]}, {"West": (0, 0, 1), "East": (20, 0, 1)}
NORTH = [(0, 0), (10, 8), (20, 0)]
FIXES = [{"track": "ferry", "time": n, "x": x, "y": y} for n, (x, y) in enumerate(NORTH)]

def build():
    return ray_hodge.build(ISLAND, gates=GATES, nodes=300, regions=2)
"""


def program(body):
    return [sys.executable, "-c", PRELUDE + textwrap.dedent(body)]


def test_a_script_that_ends_with_a_stream_open(tmp_path):
    script = program("""
        network = build()
        stream = network.stream()
        forbid_default_starts()
        stream.send(FIXES)
        print("sent", file=sys.stderr)
    """)
    with Watched(script, tmp_path) as watched:
        assert watched.finish() == 0
        assert watched.family
        assert not alive(watched.family)
    assert watched.errors.read_text() == "sent\n"


def test_shutting_ray_down_under_a_network_starts_no_other():
    done = run(
        command=program("""
        with ray_running("local"), build() as network:
            import ray
            forbid_default_starts()
            ray.shutdown()
            try:
                network.classify([NORTH])
            except ray_hodge.EngineError as error:
                print(error)
        print(ray._private.auto_init_hook.enable_auto_connect)
    """)
    )
    assert "STARTED AGAIN" not in done.stderr
    assert done.stdout == "Ray has been shut down under this network. Close networks before ray.shutdown().\nTrue\n"


def test_ctrl_c_to_the_whole_group_leaves_the_network_and_its_stream():
    script = program("""
        import psutil
        with build() as network, network.stream() as stream:
            regions = [psutil.Process(region["pid"]) for region in stream.status()["regions"]]
            for region in regions:  # so that the call is still waiting
                region.suspend()
            threading.Timer(1, os.killpg, [0, signal.SIGINT]).start()
            try:
                network.classify([NORTH])
            except KeyboardInterrupt:
                print("interrupted")
            for region in regions:
                region.resume()
            stream.send(FIXES)
            stream.flush()
            print(network.classify([NORTH]).trips[0].winding, stream.trips()[0].winding)
            print([region["restarts"] for region in stream.status()["regions"]])
    """)
    done = run(command=script, start_new_session=True)
    assert done.stdout == "interrupted\n{'Isle': -1} {'Isle': -1}\n[0, 0]\n", done.stderr


@pytest.mark.timeout(200)
def test_classify_in_a_task_that_holds_every_cpu():
    done = run(
        command=program("""
        with ray_running("local"):
            import ray

            @ray.remote(num_cpus=ray.cluster_resources()["CPU"])
            def task():
                return ray_hodge.classify(ISLAND, [NORTH], gates=GATES, nodes=300).trips[0].winding

            print(ray.get(task.remote(), timeout=180))
    """)
    )
    assert done.stdout == "{'Isle': -1}\n", done.stderr
