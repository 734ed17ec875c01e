"""Counts the messages that regions send each other, on the local engine, in a city of 1,000 blocks."""

from collections import Counter
from contextlib import closing

import ray_hodge
from benchmarks import city
from benchmarks.page import Table
from ray_hodge.client.batch import find_trips
from ray_hodge.client.client import Client
from ray_hodge.engine.local import LocalEngine
from ray_hodge.region.codec import encode
from ray_hodge.region.messages import Share, Walk
from ray_hodge.trips.classifying.classes import Rules
from ray_hodge.trips.classifying.classifier import Classifier

FORMS = 20


def by_regions(folder, tiny):
    """Tabulate the messages and the bytes of a solve and of a batch, for several numbers of regions."""
    nodes = 3000 if tiny else 100_000
    drives = 5 if tiny else 500
    counts = (2, 4) if tiny else (2, 4, 16, 64, 256)
    rows = [["Regions", "Steps", "Rounds", "Messages a step", "kB a step", "Messages for 1,000 fixes", "Bytes a fix"]]
    path = city.network(folder, 100 if tiny else 1000, nodes=nodes, forms=FORMS)
    answers = set()
    for regions in counts:
        with ray_hodge.load(path, regions=regions, engine="local") as network:
            tracks = network._read_and_place(city.drives(0, drives))
            cost, trips, sent, size = _counted(network, tracks)
        answers.add(tuple(trip.class_id for trip in trips))

        steps = cost.steps + 1  # the last finds that it has converged
        fixes = len(tracks.times)
        solving = f"{sent[Share] / steps:,.0f}", f"{size[Share] / steps / 1e3:,.0f}"
        walking = f"{1e3 * sent[Walk] / fixes:.2f}", f"{size[Walk] / fixes:,.0f}"
        rows.append([regions, cost.steps, cost.rounds, *solving, *walking])

    # Every number of regions must give the same classes, one for each drive.
    assert [len(class_ids) for class_ids in answers] == [drives]
    return Table(rows)


def _counted(network, tracks):
    """Solve and classify, and return the solve's cost, the trips, and the messages' counts and bytes by type."""
    sent = Counter()
    size = Counter()
    layout = network._layout

    def count(sender, receiver, message):
        if isinstance(message, Share | Walk):
            sent[type(message)] += 1
            size[type(message)] += len(encode(message))

    with closing(LocalEngine(layout.regions, observer=count)) as engine:
        client = Client(engine.connect(), layout, None)
        cost = client.solve().cost
        classifier = Classifier(network._solved, Rules())
        return cost, find_trips(client, classifier, tracks).trips, sent, size
