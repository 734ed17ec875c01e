"""What regions hold, and who talks to whom."""

from collections import Counter

import networkx as nx
import numpy as np
import pytest
from support.domains import scattered_stars

from ray_hodge.api.inputs import as_tracks
from ray_hodge.api.prepare import from_domain
from ray_hodge.client import client as client_module
from ray_hodge.client.client import Client
from ray_hodge.client.paths import PIECE_FIXES
from ray_hodge.domain.shards import Sharding
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.engine.local import LocalEngine
from ray_hodge.errors import EngineError
from ray_hodge.region.messages import CLIENT, Answer, Load, Share, Solved, Walk
from ray_hodge.trips.rules import find_trips

REGIONS = 12
DICE = np.random.default_rng(4)
STARS = scattered_stars(DICE, 10)
LINES = [np.vstack([(0, 0), DICE.uniform(1, 49, (5, 2)), (50, 50)]) for _ in range(30)]


@pytest.fixture(scope="module")
def layout():
    options = {"gates": {"A": (0, 0, 0.1), "B": (50, 50, 0.1)}, "nodes": 2500, "regions": REGIONS}
    return from_domain(STARS, options, EngineChoice("local", None), None)


def run(layout, lines=LINES, **engine_options):
    """The potentials, the trips, and every message that was sent."""
    sent = []
    engine = LocalEngine(REGIONS, observer=lambda *message: sent.append(message), **engine_options)
    client = Client(engine, layout.plan, Sharding(layout.mesh, layout.face_region), layout.form_cuts)
    potentials, cost = client.solve()
    trips, _ = find_trips(client, layout, as_tracks(lines))
    return potentials, cost, trips, sent


def neighbours(layout):
    """Pairs of regions with faces that meet."""
    at_point = {}
    for face, region in zip(layout.mesh.points[layout.mesh.faces].tolist(), layout.face_region.tolist(), strict=True):
        for point in face:
            at_point.setdefault(tuple(point), set()).add(region)
    return {(a, b) for regions in at_point.values() for a in regions for b in regions if a != b}


def test_regions_are_balanced_and_connected(layout):
    mesh = layout.mesh
    region = layout.face_region[: mesh.free_faces]
    assert np.bincount(region).max() <= 1.1 * mesh.free_faces / REGIONS
    faces = nx.from_scipy_sparse_array(mesh.surface.dual)
    assert all(nx.is_connected(faces.subgraph(np.flatnonzero(region == r))) for r in range(REGIONS))


def test_rounds_and_sums_pass_only_between_neighbours(layout):
    _, cost, trips, sent = run(layout)
    adjacent = neighbours(layout)
    assert len(adjacent) < REGIONS * (REGIONS - 1) / 2  # or the test would show little

    kinds = Counter()
    for sender, receiver, message in sent:
        kinds[
            "client" if sender == CLIENT else "region", "client" if receiver == CLIENT else "region", type(message)
        ] += 1
        assert CLIENT in (sender, receiver) or (sender, receiver) in adjacent
    assert kinds.keys() == {
        ("client", "region", Load),
        ("region", "region", Share),
        ("region", "client", Solved),
        ("client", "region", Walk),
        ("region", "region", Walk),
        ("region", "client", Answer),
    }
    assert kinds["client", "region", Load] == kinds["region", "client", Solved] == REGIONS
    assert kinds["region", "region", Share] == cost.messages
    assert len(trips) == len(LINES)

    # The client relays no partial sum: what it sends has summed nothing, and regions pass on what has.
    walks = [(sender, message.walkers.sums) for sender, _, message in sent if isinstance(message, Walk)]
    assert not any(sums.tally.nnz or sums.drop.any() for sender, sums in walks if sender == CLIENT)
    assert any(sums.tally.nnz for sender, sums in walks if sender != CLIENT)


def test_each_face_is_in_one_shard_and_no_shard_is_large(layout):
    shards = [message.shard for _, _, message in run(layout)[3] if isinstance(message, Load)]
    assert sum(len(shard.patch.corners) for shard in shards) == layout.mesh.faces.size
    assert max(len(shard.patch.points) for shard in shards) < 2 * len(layout.mesh.points) / REGIONS


@pytest.mark.parametrize("seed", range(1, 5))
def test_repeats_and_any_order_of_delivery_change_no_bit(layout, seed):
    potentials, _, trips, sent = run(layout)
    other_potentials, _, other_trips, other_sent = run(layout, seed=seed, repeat=0.05)
    assert len(other_sent) > len(sent)  # repeated walkers were forwarded again
    assert (other_potentials == potentials).all()
    assert other_trips == trips


def test_a_long_track_travels_in_pieces_and_windows(layout, monkeypatch):
    corners = np.array([(0, 0), (0, 50), (30, 50), (30, 0), (50, 0), (50, 50)])
    steps = np.linspace(0, 5, 20_001)
    long = np.column_stack([np.interp(steps, range(6), along) for along in corners.T])
    monkeypatch.setattr(client_module, "WINDOW_FIXES", 3000)
    *_, (trip,), sent = run(layout, [long])
    walks = [message.walkers.lines for _, _, message in sent if isinstance(message, Walk)]
    assert max(lines.sizes.max() for lines in walks) == PIECE_FIXES + 1
    assert max(len(lines.points) for lines in walks) < 3000 + 2 * PIECE_FIXES
    (short,) = run(layout, [corners])[2]
    assert (trip.winding, trip.h) == (short.winding, pytest.approx(short.h))


def test_regions_that_cannot_answer_are_an_error_and_no_hang():
    with pytest.raises(EngineError, match="fell silent"):
        LocalEngine(2).receive()
