"""A live stream that raises an alert when a boat leaves its route."""

from pathlib import Path

import ray_hodge

GATES = {"West": (3, 60, 400), "East": (3.18, 60, 400)}
NORTH = [(3, 60), (3.06, 60.012), (3.12, 60.009), (3.18, 60)]
BETWEEN = [(3, 60), (3.06, 59.992), (3.12, 60.009), (3.18, 60)]

with (
    ray_hodge.build(Path(__file__).parent / "islands.geojson", gates=GATES, min_size=100) as network,
    network.stream(expect={"the ferry's route": NORTH}) as stream,
):
    for track, line in ("ferry", NORTH), ("stray", BETWEEN):
        stream.send([{"track": track, "time": 600 * n, "lon": lon, "lat": lat} for n, (lon, lat) in enumerate(line)])
    stream.flush()
    for event in stream.events():
        print(event["event"], event["data"]["track"], event["data"]["label"], sep=": ")
