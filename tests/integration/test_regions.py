"""What regions hold, and who talks to whom."""

from collections import Counter
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from support.domains import scattered_stars

import ray_hodge
from ray_hodge.engine import choice, local
from ray_hodge.engine.local import LocalEngine
from ray_hodge.region.messages import (
    Call,
    ClassifyBlock,
    ForgetJob,
    JobDone,
    LoadShard,
    Ping,
    RegionStatus,
    Reply,
    Share,
    SolveJob,
    Walk,
    WalkAnswer,
)
from ray_hodge.trips.classifying.blocks import BlockResult
from ray_hodge.trips.segmenting.pieces import PIECE_FIXES

CLIENT = -1
REGIONS = 12
DICE = np.random.default_rng(4)
STARS = scattered_stars(DICE, 10)
LINES = [np.vstack([(0, 0), DICE.uniform(1, 49, (5, 2)), (50, 50)]) for _ in range(30)]


def run(lines=LINES, seed=0, repeat=0.0, by="homology", **options):
    """The network, the trips, and every message that was sent."""
    sent = []

    def recording(regions, _):
        return LocalEngine(regions, seed, repeat, lambda *message: sent.append(message))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "LocalEngine", recording)
        patch.setattr(local, "time", SimpleNamespace(monotonic=lambda: 0.0))  # or a busy machine would cause retries
        gates = {"A": (0, 0, 0.1), "B": (50, 50, 0.1)}
        with ray_hodge.build(
            STARS, gates=gates, regions=REGIONS, engine="local", **{"nodes": 2500} | options
        ) as network:
            trips = network.classify(lines, by=by).trips
            network.decompose(np.ones(network.info()["edges"]))
    return network, trips, sent


def neighbours(layout):
    """Pairs of regions with faces that meet."""
    at_point = {}
    for face, region in zip(layout.mesh.points[layout.mesh.faces].tolist(), layout.face_region.tolist(), strict=True):
        for point in face:
            at_point.setdefault(tuple(point), set()).add(region)
    return {(a, b) for regions in at_point.values() for a in regions for b in regions if a != b}


def test_regions_are_balanced_and_connected():
    layout = run()[0]._layout
    mesh = layout.mesh
    region = layout.face_region[: mesh.free_faces]
    assert np.bincount(region).max() <= 1.1 * mesh.free_faces / REGIONS
    faces = nx.Graph((edge // 3, twin // 3) for edge, twin in enumerate(mesh.surface.twins.tolist()) if twin >= 0)
    assert all(nx.is_connected(faces.subgraph(np.flatnonzero(region == r))) for r in range(REGIONS))


@pytest.mark.parametrize("options", [{}, {"basis": "random"}, {"solver": "gossip", "epsilon": 1e-2}])
def test_rounds_and_sums_pass_only_between_neighbours(options):
    network, trips, sent = run(**options)
    adjacent = neighbours(network._layout)
    assert len(adjacent) < REGIONS * (REGIONS - 1) / 2  # or the test would show little

    kinds = Counter()
    for sender, receiver, message in sent:
        content = (
            message.request if isinstance(message, Call) else message.body if isinstance(message, Reply) else message
        )
        kinds[
            "client" if sender == CLIENT else "region", "client" if receiver == CLIENT else "region", type(content)
        ] += 1
        if isinstance(content, Share) or (isinstance(content, Walk) and not content.is_new):
            assert (sender, receiver) in adjacent
    assert kinds.keys() == {
        ("client", "region", Ping),
        ("region", "client", RegionStatus),
        ("client", "region", LoadShard),
        ("region", "region", Share),
        ("region", "client", JobDone),
        ("client", "region", SolveJob),
        ("client", "region", ForgetJob),
        ("client", "region", ClassifyBlock),
        ("region", "region", Walk),
        ("region", "region", WalkAnswer),
        ("region", "client", BlockResult),
    }
    assert kinds["client", "region", LoadShard] == kinds["client", "region", SolveJob] / 2 == REGIONS
    solving = sent[: next(i for i, (_, _, message) in enumerate(sent) if isinstance(message, Walk))]
    assert sum(isinstance(message, Share) for _, _, message in solving) == network.info()["messages"]
    assert len(trips) == len(LINES)

    # Pieces may be sent anywhere to start, but then they have summed nothing. Neighbours pass on what has.
    walks = [(message.is_new, message.walkers.sums) for _, _, message in sent if isinstance(message, Walk)]
    assert not any(len(sums.tally.amounts) or sums.values.any() for is_new, sums in walks if is_new)
    assert any(len(sums.tally.amounts) for is_new, sums in walks if not is_new)


def test_each_face_is_in_one_shard_and_no_shard_is_large():
    network, _, sent = run()
    layout = network._layout
    shards = [message.shard for _, _, message in sent if isinstance(message, LoadShard)]
    assert sum(len(shard.patch.corners) for shard in shards) == layout.mesh.faces.size
    assert max(len(shard.patch.points) for shard in shards) < 2 * len(layout.mesh.points) / REGIONS


def test_for_a_random_basis_regions_get_no_cuts_and_no_count_of_holes():
    shards = [message.shard for _, _, message in run(basis="random")[2] if isinstance(message, LoadShard)]
    assert {(shard.marks, shard.at_marks) for shard in shards} == {(None, None)}
    assert all(shard.patch.weighted.all() and len(shard.patch.rings) < len(STARS) for shard in shards)


def test_regions_forward_reduced_words():
    sent = run(by="homotopy")[2]
    words = [
        message.walkers.sums.words for sender, _, message in sent if isinstance(message, Walk) and sender != CLIENT
    ]
    assert max(each.sizes.max() for each in words) > 2
    assert not any((each.points[each.segments()] == -each.points[each.segments() + 1]).any() for each in words)


def answered(sent):
    bodies = [message.body for _, _, message in sent if isinstance(message, Reply)]
    return sum(len(body.pieces) for body in bodies if isinstance(body, WalkAnswer))


@pytest.mark.parametrize(("seed", "options"), [(1, {}), (2, {"by": "homotopy"}), (3, {"basis": "random"})])
def test_repeats_and_any_order_of_delivery_change_no_bit(seed, options):
    network, trips, sent = run(**options)
    other_network, other_trips, other_sent = run(seed=seed, repeat=0.05, **options)
    assert answered(other_sent) > answered(sent)  # so repeated walkers went on to their ends again
    assert (other_network._solved.on_edges() == network._solved.on_edges()).all()
    assert other_trips == trips


def test_a_long_track_travels_in_pieces():
    corners = np.array([(0, 0), (0, 50), (30, 50), (30, 0), (50, 0), (50, 50)])
    steps = np.linspace(0, 5, 20_001)
    long = np.column_stack([np.interp(steps, range(6), along) for along in corners.T])
    *_, (trip,), sent = run([long])
    walks = [message.walkers.lines for _, _, message in sent if isinstance(message, Walk)]
    assert max(lines.sizes.max() for lines in walks) == PIECE_FIXES + 1
    (short,) = run([corners])[1]
    assert (trip.winding, trip.h) == (short.winding, pytest.approx(short.h))


def test_the_client_has_only_a_few_blocks_out_at_a_time(monkeypatch):
    monkeypatch.setattr("ray_hodge.client.blocks.BLOCK", 1)
    lines = LINES * 3
    trips, sent = run(lines)[1:]
    once = dict.fromkeys((type(each), each.number) for _, _, each in sent if is_about_a_block(each))
    steps = [1 if kind is Call else -1 for kind, _ in once]
    assert steps.count(1) == len(trips) == len(lines)
    assert REGIONS < np.cumsum(steps).max() <= 2 * REGIONS + 1


def is_about_a_block(message):
    return isinstance(getattr(message, "request", None) or getattr(message, "body", None), ClassifyBlock | BlockResult)
