"""A detached network on three hosts, with two gateways, through the loss of each thing that may be lost."""

import json
import sqlite3
import time
from contextlib import ExitStack, closing, suppress

import polars as pl
import psutil
import pytest
from support import needs
from support.hosts import Cluster
from support.postgres import Postgres, query
from support.programs import alive, run, wait_until
from support.server import Server

import ray_hodge
from ray_hodge.experiments import demo

NETWORK = "ray:museum"


def routes(trips):
    return sorted((trip["track"], trip["trip"], trip["start"], trip["class"]) for trip in trips)


def name_of(process):
    with suppress(psutil.Error):
        return process.name()
    return ""


class Site:
    def __init__(self, cluster, folder, stack):
        self.cluster, self.folder = cluster, folder
        demo.write_inputs(folder, 0, 100)
        self.domain, self.tracks = folder / demo.DOMAIN, folder / demo.TRACKS
        self.expected = routes(map(ray_hodge.Trip.record, self._undisturbed().trips))
        self.command("start", self.domain, "--name", "museum", "--regions", 4, "--nodes", 1000)
        self.gateways = [stack.enter_context(self.gateway(folder / "state")) for _ in range(2)]

    def _undisturbed(self):
        result = ray_hodge.classify(self.domain, self.tracks, engine="local", nodes=300)
        assert len(result.classes) == 32
        return result

    def command(self, *arguments, code=0, **env):
        done = run(*arguments, env=self.cluster.env | env)
        assert done.returncode == code, done.stderr
        return done

    def gateway(self, state, *flags):
        return Server(NETWORK, state, "--engine", "ray", *flags, env=self.cluster.env)

    def actors(self):
        """The regions' processes, as the hosts see them."""
        found = [(worker, each) for worker in self.cluster.workers for each in worker.processes()]
        return [(worker, each) for worker, each in found if "Region" in name_of(each)]

    def has_healed(self, dead):
        return not alive(dead) and len(self.actors()) == 4

    def regions(self):
        wait_until(lambda: all(region["up"] for region in self.gateways[1].status()["regions"]))
        return self.gateways[1].status()["regions"]

    def busiest_worker(self):
        hosts = [region["host"] for region in self.regions()]
        return max(self.cluster.workers, key=lambda worker: hosts.count(worker.ip))

    def halves(self, name):
        """Of each visitor's walk, under new names."""
        fixes = pl.read_csv(self.tracks).with_columns(track=name + "/" + pl.col("track"))
        early = pl.int_range(pl.len()).over("track") < pl.len().over("track") / 2
        return fixes.filter(early).to_dicts(), fixes.filter(~early).to_dicts()

    def send(self, fixes, gateway=1):
        def stored():
            status = self.gateways[gateway].request("/fixes", json.dumps(fixes).encode()).status
            assert status in (200, 503)
            return status == 200

        wait_until(stored, 180)

    def check_live(self, name):
        for gateway in self.gateways:
            self.regions()
            trips = [trip for trip in gateway.trips() if trip["track"].startswith(name)]
            assert routes(trip | {"track": trip["track"].partition("/")[2]} for trip in trips) == self.expected

    def check_batch(self):
        self.command("classify", NETWORK, self.tracks, "-o", output := self.folder / "trips.jsonl")
        assert routes(map(json.loads, output.read_text().splitlines())) == self.expected


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    needs.network_namespaces()
    needs.programs("nft", "nsenter")
    with Cluster() as cluster, ExitStack() as stack:
        yield Site(cluster, tmp_path_factory.mktemp("site"), stack)


def test_regions_spread_over_the_workers_and_outlive_the_first_client(site):
    for host in (site.cluster.head, *site.cluster.workers):
        assert [line.split()[0] for line in host.shell("ip route").splitlines()] == ["10.77.0.0/24"]
    regions = site.regions()
    assert {region["host"] for region in regions} == {worker.ip for worker in site.cluster.workers}
    assert not any(region["restarts"] for region in regions)
    for worker in site.cluster.workers:
        assert {each["pid"] for each in regions if each["host"] == worker.ip} < {p.pid for p in worker.processes()}
    (listed,) = json.loads(site.command("list", "--json").stdout)
    assert (listed["name"], listed["regions"], listed["alive"]) == ("museum", 4, 4)
    site.check_batch()
    assert site.regions() == regions


def test_two_gateways_serve_one_trip(site):
    first, second = site.halves("two")
    site.send(first, 0)
    site.send(second, 1)
    site.send(second, 0)
    site.check_live("two")


def test_a_gateway_is_killed(site):
    first, second = site.halves("gateway")
    site.send(first, 0)
    site.gateways[0].kill()
    site.send(second, 1)
    site.gateways[0].start()
    site.check_live("gateway")


def test_every_process_of_a_host_is_killed(site):
    (first, second), victim, before = site.halves("killed"), site.busiest_worker(), site.regions()
    site.send(first)
    victim.kill_all()
    site.send(second)
    site.check_live("killed")
    site.check_batch()
    for old, new in zip(before, site.regions(), strict=True):
        assert new["host"] != victim.ip
        assert (new["restarts"] > old["restarts"]) == (old["host"] == victim.ip)
    site.cluster.join(victim)


def test_a_host_is_cut_off_for_a_moment(site):
    first, second = site.halves("blip")
    site.send(first)
    with site.busiest_worker().cut_off():
        time.sleep(3)
    site.send(second)
    site.check_live("blip")


def test_a_host_is_cut_off_until_its_regions_move_and_then_healed(site):
    (first, second), victim = site.halves("cut"), site.busiest_worker()
    pids = {region["pid"] for region in site.regions() if region["host"] == victim.ip}
    old_copies = [process for process in victim.processes() if process.pid in pids]
    site.send(first)
    with victim.cut_off():
        site.send(second[: len(second) // 2])
        wait_until(lambda: all(region["host"] != victim.ip for region in site.gateways[1].status()["regions"]))
        site.regions()
        assert alive(old_copies)  # with their journals still open
    site.send(second)
    site.check_live("cut")
    site.check_batch()
    site.cluster.join(victim)


@pytest.mark.parametrize("kind", ["folder", "database"])
def test_the_network_runs_and_heals_with_no_client(kind, site):
    def stored_trips():
        if kind == "database":
            return query(state, "SELECT count(*) FROM ray_hodge.trips")[0][0]
        counts = []
        for journal in state.glob("*.sqlite"):
            with closing(sqlite3.connect(journal, 30)) as connection:
                counts += connection.execute("SELECT count(*) FROM events").fetchone()
        return sum(counts)

    def send(gateway, fixes):
        wait_until(lambda: gateway.request("/fixes", json.dumps(fixes).encode()).status == 200, 60)

    with ExitStack() as stack:
        for gateway in site.gateways:
            gateway.kill()
            stack.callback(gateway.start)
        database = stack.enter_context(Postgres(site.cluster.head.ip)) if kind == "database" else None
        state, (first, second) = database.new_database() if database else site.folder / "alone", site.halves("alone")
        gateway = stack.enter_context(site.gateway(state, "--reorder", 5))
        send(gateway, first)
        if database:
            database.crash()
            wait_until(lambda: gateway.request("/readyz").status == 503)
            database.start()
        send(gateway, second)
        gateway.kill()
        assert stored_trips() < len(site.expected)  # the last fixes of each are still held

        site.actors()[0][1].kill()  # while it holds them
        wait_until(lambda: stored_trips() == len(site.expected))
        victim = site.actors()[-1][1]
        victim.kill()
        wait_until(lambda: site.has_healed([victim]))
        host = site.actors()[0][0]
        dead = host.processes()
        host.kill_all()
        wait_until(lambda: site.has_healed(dead))

        gateway.start()
        assert routes(trip | {"track": trip["track"].partition("/")[2]} for trip in gateway.trips()) == site.expected
        site.cluster.join(host)


def test_a_stopped_region_is_replaced_by_its_neighbours(site):
    (first, second), before = site.halves("stopped"), site.regions()
    site.send(first)
    victim = site.actors()[0][1]
    victim.suspend()
    wait_until(lambda: site.gateways[1].request("/readyz").status == 503)
    assert site.gateways[1].request("/healthz").status == 200
    wait_until(lambda: site.gateways[1].request("/readyz").status == 200)
    assert not alive([victim])
    site.send(second)
    site.check_live("stopped")
    assert [new["pid"] != old["pid"] for old, new in zip(before, site.regions(), strict=True)].count(True) == 1


def test_a_state_folder_that_is_not_shared_is_refused(site):
    (private := site.folder / "private").mkdir()
    for worker in site.cluster.workers:
        worker.shell(f"mount -t tmpfs tmpfs {private}")
    errors = site.command("serve", NETWORK, "--state", private, "--port", 0, code=2).stderr
    assert "does not see the state folder" in errors
    assert "must be a shared folder" in errors


def test_what_is_refused(site):
    assert "running already" in site.command("start", site.domain, "--name", "museum", code=2).stderr
    assert "It runs museum" in site.command("info", "ray:zoo", code=2).stderr
    assert "--regions cannot change" in site.command("classify", NETWORK, site.tracks, "--regions", 2, code=2).stderr
    assert "RAY_AUTH_TOKEN" in site.command("list", code=2, RAY_AUTH_TOKEN="wrong").stderr


def test_chaos_on_the_cluster(site):
    done = site.command("chaos", site.domain, site.tracks, "--kills", 3, "--state", site.folder, "--json")
    assert json.loads(done.stdout)["kills"] == {"solve": 1, "batch": 1, "live": 1}


def test_stopping_ends_the_regions_and_tells_the_gateways(site):
    pids = {region["pid"] for region in site.regions()}
    regions = [process for worker in site.cluster.workers for process in worker.processes() if process.pid in pids]
    assert len(regions) == 4
    site.command("stop", "museum")
    for gateway in site.gateways:
        assert gateway.process.wait(60) == 1
        assert "the network museum has been stopped" in gateway.errors
    wait_until(lambda: not alive(regions))
    assert site.command("list").stdout == "No network is running.\n"
    assert not [each for worker in site.cluster.workers for each in worker.processes() if "Region" in each.name()]
