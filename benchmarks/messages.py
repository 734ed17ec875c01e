"""What regions say to each other, counted on the local engine, in a city of 1,000 blocks."""

from collections import Counter
from contextlib import closing

import ray_hodge
from benchmarks import city
from benchmarks.page import Found
from ray_hodge.client.batch import find_trips
from ray_hodge.client.client import Client
from ray_hodge.engine.local import LocalEngine
from ray_hodge.region.codec import encode
from ray_hodge.region.messages import Share, Walk
from ray_hodge.trips.classifying.classes import Rules
from ray_hodge.trips.classifying.classifier import Classifier

FORMS = 20


def by_regions(folder, tiny):
    nodes, drives, counts = (3000, 5, (2, 4)) if tiny else (100_000, 500, (2, 4, 16, 64, 256))
    rows = [["Regions", "Steps", "Rounds", "Messages a step", "kB a step", "Messages for 1,000 fixes", "Bytes a fix"]]
    path, classes = city.network(folder, 100 if tiny else 1000, nodes=nodes, forms=FORMS), set()
    for regions in counts:
        with ray_hodge.load(path, regions=regions, engine="local") as network:
            tracks = network._placed(city.drives(0, drives))
            cost, trips, sent, size = _counted(network, tracks)
        classes.add(tuple(trip.class_id for trip in trips))
        steps, fixes = cost.steps + 1, len(tracks.times)  # the last finds that it has converged
        solving = f"{sent[Share] / steps:,.0f}", f"{size[Share] / steps / 1e3:,.0f}"
        walking = f"{1e3 * sent[Walk] / fixes:.2f}", f"{size[Walk] / fixes:,.0f}"
        rows.append([regions, cost.steps, cost.rounds, *solving, *walking])
    assert [len(each) for each in classes] == [drives]
    return Found(rows)


def _counted(network, tracks):
    sent, size, layout = Counter(), Counter(), network._layout

    def count(sender, receiver, message):
        if isinstance(message, Share | Walk):
            sent[type(message)] += 1
            size[type(message)] += len(encode(message))

    with closing(LocalEngine(layout.regions, observer=count)) as engine:
        client = Client(engine.connect(), layout, None)
        cost = client.solve().cost
        classifier = Classifier(network._solved, Rules())
        return cost, find_trips(client, classifier, tracks).trips, sent, size
