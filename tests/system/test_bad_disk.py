"""A state folder that is full or read-only for a while: a small file system that only the server sees."""

import json
from contextlib import closing

import pytest
from support import needs
from support.domains import NORTH, SOUTH
from support.hosts import Namespace
from support.programs import COMMAND, wait_until
from support.server import Server, fixes, island_network

FAULTS = {
    "full": ("! cat /dev/zero > filler", "rm filler", "full"),
    "read-only": ("mount --bind -o ro . $PWD", "cd /; umount --lazy $OLDPWD", "cannot be"),
}


@pytest.mark.parametrize("engine", ["local", "ray"])
@pytest.mark.parametrize("fault", FAULTS)
def test_fixes_get_503_nothing_is_lost_and_service_resumes(fault, engine, tmp_path):
    needs.network_namespaces()
    needs.programs("nsenter", "mount")
    (spoil, mend, reason), network, disk = FAULTS[fault], island_network(tmp_path), tmp_path / "disk"
    disk.mkdir()
    names = [f"ship {number}" for number in range(20)]
    first = [fix for name in names for fix in fixes(name, NORTH[:2])]
    last = [fix for name in names for fix in fixes(name, NORTH[2:], 2)]

    with closing(Namespace()) as host, host.entered():
        host.shell(f"mount -t tmpfs -o size=4m tmpfs {disk}")
        with Server(network, disk / "state", "--engine", engine, command=[*host.enter, *COMMAND]) as server:
            server.post(first + fixes("early", SOUTH))
            assert len(server.trips()) == 1

            host.shell(f"cd {disk}; {spoil}")
            for _ in range(3):
                refused = server.request("/fixes", json.dumps(last).encode())
                assert (refused.status, "Retry-After" in refused.headers) == (503, True)
                assert reason in refused.text
            wait_until(lambda: server.status()["troubles"])
            assert server.request("/healthz").status == 200  # a restart would not help

            host.shell(f"cd {disk}; {mend}")
            assert server.post(last)["accepted"] == len(last)
            wait_until(lambda: not server.status()["troubles"])
            expected = {"early": {}} | {name: {"Isle": -1} for name in names}
            assert sorted((trip["track"], trip["winding"]) for trip in server.trips()) == sorted(expected.items())
            assert server.status()["accepted"] == len(first + last) + len(SOUTH)
