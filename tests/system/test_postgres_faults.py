"""What real PostgreSQL servers do: poolers, old transactions, statistics, encodings, replicas and silence."""

import json
import time
from contextlib import closing

import pytest
from support.domains import NORTH, SOUTH
from support.postgres import Postgres, pgbouncer, query
from support.programs import wait_until
from support.server import Server, fixes, island_network

import ray_hodge
from ray_hodge import InputError

SECRET = "Mrs Secret's phone"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return island_network(tmp_path_factory.mktemp("island"))


@pytest.fixture
def network(stored):
    with ray_hodge.load(stored, engine="local") as network:
        yield network


def trips_of(network, url, *names):
    with network.stream(url, reorder=0) as stream:
        stream.send(fix for name in names for fix in fixes(name, NORTH))
        stream.flush()
        return sorted(trip.track for trip in stream.trips())


@pytest.mark.parametrize("settings", [(), ("server_round_robin = 1", "min_pool_size = 2")], ids=["usual", "in turn"])
def test_a_pooler_in_transaction_mode_is_refused_before_anything_is_made(settings, network, postgres):
    url = postgres.new_database()
    with pgbouncer(url, "pool_mode = transaction", *settings) as pooled:
        with pytest.raises(InputError, match="pooler in transaction mode"):
            network.stream(pooled)
        assert query(pooled, "SHOW search_path") == query(url, "SHOW search_path")
    assert not query(url, "SELECT 1 FROM pg_namespace WHERE nspname LIKE 'ray_hodge%'")


def test_a_pooler_in_session_mode_works(network, postgres):
    with pgbouncer(postgres.new_database(), "pool_mode = session") as pooled:
        assert trips_of(network, pooled, "a", "b", "c", "d") == ["a", "b", "c", "d"]


def test_an_erased_name_leaves_the_files_once_older_transactions_have_ended(network, postgres):
    import psycopg

    url = postgres.new_database()
    with network.stream(url, reorder=0) as stream, closing(psycopg.connect(postgres.new_database())) as elsewhere:
        stream.send(fix for name in (SECRET, *"abcdef") for fix in fixes(name, [*NORTH, *SOUTH[::-1], (5, 5)]))
        stream.flush()
        query(url, "ANALYZE")
        elsewhere.execute("SELECT txid_current()")
        stream.erase(SECRET)
        time.sleep(3)
        assert stream.status()["scrubbing"] == 1
        assert postgres.files_with(url, SECRET)

        elsewhere.rollback()
        wait_until(lambda: not stream.status()["scrubbing"], 30)
        assert postgres.files_with(url, SECRET) == []
        stream.send(fixes("later", NORTH))
        stream.flush()
        assert len(stream.trips()) == 13


def test_a_state_of_an_earlier_release_loses_its_samples_and_gains_keys(network, postgres):
    url = postgres.new_database()
    trips_of(network, url, SECRET, *"abcdef")
    for home in range(2):
        events = f"ray_hodge_home_{home}.events"
        query(url, f"ALTER TABLE {events} ALTER track SET STATISTICS -1, ALTER record SET STATISTICS -1")
        query(url, f"ALTER TABLE ray_hodge_home_{home}.holder DROP is_only")
    query(url, """ANALYZE; UPDATE ray_hodge.state SET manifest = replace(manifest, '"version": 3', '"version": 2')""")
    samples = "SELECT 1 FROM pg_stats WHERE pg_stats::text LIKE '%Secret%'"
    assert query(url, samples)

    query(url, "CREATE PUBLICATION everything FOR ALL TABLES; DROP PUBLICATION everything")
    assert len(trips_of(network, url, "g")) == 8
    assert not query(url, samples)
    query(url, "CREATE PUBLICATION everything FOR ALL TABLES")
    assert len(trips_of(network, url, "h")) == 9
    keyless = """SELECT relname FROM pg_class WHERE relkind = 'r' AND relnamespace::regnamespace::text LIKE 'ray_hodge%'
                 AND oid NOT IN (SELECT indrelid FROM pg_index WHERE indisprimary)"""
    assert query(url, keyless) == []


def test_encodings(network, postgres):
    with pytest.raises(InputError, match="has the encoding LATIN1"):
        network.stream(postgres.new_database("ENCODING 'LATIN1' TEMPLATE template0"))
    assert trips_of(network, postgres.new_database() + "?client_encoding=latin1", "渡し船") == ["渡し船"]


def test_of_several_hosts_the_one_that_can_write_is_taken(network, postgres):
    url = postgres.new_database()
    with Postgres() as standby:
        name = url.rpartition("/")[2]
        query(standby.url("postgres"), f"CREATE DATABASE {name}")
        query(standby.url("postgres"), f"ALTER DATABASE {name} SET default_transaction_read_only = on")
        assert trips_of(network, url.replace("@", f"@{standby.address},"), "ferry") == ["ferry"]


@pytest.mark.parametrize("engine", ["local", "ray"])
def test_a_stopped_database_is_named_and_holds_nothing_up(engine, stored):
    with Postgres() as postgres, Server(stored, postgres.new_database(), "--engine", engine) as server:
        server.post(fixes("ferry", NORTH[:2]))
        rest = json.dumps(fixes("ferry", NORTH[2:], 2)).encode()
        with postgres.stopped():
            refusal = server.request("/fixes", rest)
            assert (refusal.status, "its server does not answer" in refusal.text) == (503, True)
            wait_until(lambda: len(server.status()["troubles"]) == 2, 30)
            assert [region["restarts"] for region in server.status()["regions"]] == [0, 0]
        wait_until(lambda: server.request("/fixes", rest).status == 200, 30)
        assert [trip["winding"] for trip in server.trips()] == [{"Isle": -1}]
        with postgres.stopped():
            assert server.stop() == 0
        assert "region" not in server.errors.partition("out of service")[2].splitlines()[0]
