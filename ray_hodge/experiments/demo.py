"""Runs the demo, which generates a museum and its visitors as files, classifies them, and draws the result."""

from pathlib import Path

import numpy as np
import polars as pl

from ray_hodge.api import Result, classify
from ray_hodge.api.inputs.options import Options
from ray_hodge.base.notes import log
from ray_hodge.domain.coordinates.frame import LOCAL
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.experiments import museum
from ray_hodge.experiments.drawing import draw_classes
from ray_hodge.formats.geojson import write_geojson
from ray_hodge.formats.writing import atomic_write, make_folder

VISITORS = 400

# The files that the demo writes.
DOMAIN = "museum.geojson"
TRACKS = "visitors.csv"
TRIPS = "trips.jsonl"
PICTURE = "classes.png"
REPORT = "report.html"


def write_inputs(folder: Path, seed: int, count: int = VISITORS) -> None:
    """Write the museum's floor plan, and the tracks of so many random visitors, into a folder."""
    make_folder(folder)
    write_geojson(folder / DOMAIN, museum.floor_plan(), LOCAL)

    visitors = museum.visitors(count, seed)
    x, y = np.vstack([visitor.points for visitor in visitors]).T
    names = np.repeat([visitor.name for visitor in visitors], [len(visitor.times) for visitor in visitors])
    seconds = np.concatenate([visitor.times for visitor in visitors])
    times = pl.from_epoch(pl.Series(seconds, dtype=pl.Int64))
    fixes = pl.DataFrame({"track": names, "time": times, "x": x, "y": y})
    with atomic_write(folder / TRACKS) as temporary:
        fixes.write_csv(temporary, datetime_format="%FT%TZ")


def run_demo(folder: Path, options: Options) -> Result:
    """Generate the museum's inputs in a folder, classify them, and save the trips, a report and a picture there."""
    log.info(f"Generating a museum and {VISITORS} visitors")
    write_inputs(folder, options.get("seed") or 0)

    options = options | {"nodes": options.get("nodes") or museum.NODES}
    result = classify(folder / DOMAIN, folder / TRACKS, **options)
    result.save(folder / TRIPS)
    result.save_report(folder / REPORT, "Visitors in a generated museum")

    log.info("Drawing the classes")
    assert isinstance(result._domain, Plan)
    draw_classes(folder / PICTURE, result._domain, result.classes, result.trips)
    return result
