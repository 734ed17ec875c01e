"""The gates, zones and landmarks of a result, each with its shape and its coordinates."""

import math
from dataclasses import dataclass

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.report.findings import Findings
from ray_hodge.report.scene import scene_of


@dataclass(frozen=True)
class Place:
    """A place in the user's coordinates."""

    name: str
    kind: str  # gate, zone, hole or obstacle
    shape: shapely.Geometry
    point: tuple[float, float]  # a gate's anchor, or a point inside a landmark
    floor: str | None = None


def gates_of(findings: Findings) -> dict[str, Place]:
    """The gates and zones, by name."""
    plan = findings.solved.layout.domain
    if isinstance(plan, Plan):
        places = [
            _on_plan(
                plan, gate.name, "zone" if gate.is_zone else "gate", gate.geometry, np.array(gate.anchor), gate.floor
            )
            for gate in plan.gates
        ]
    else:
        places = [
            Place(str(gate.name), "gate", gate.geometry, gate.geometry.centroid.coords[0][:2])
            for gate in findings.classifier.segmenter.gates
        ]
    return {place.name: place for place in places}


def landmarks_of(findings: Findings) -> dict[int, Place]:
    """The obstacles and holes that tell classes apart, by their numbers."""
    layout = findings.solved.layout
    labeller = findings.classifier.labeller
    names = labeller.wording.names
    numbers = [number for number in layout.landmark_numbers.tolist() if number < labeller.wording.holes]
    plan = layout.domain
    if not isinstance(plan, Plan):
        points = {each["name"]: each["place"] for each in scene_of(layout, with_regions=False)["obstacles"]}
        drawn = [(number, points[names[number]]) for number in numbers if names[number] in points]
        return {number: Place(names[number], "hole", shapely.Point(at), tuple(at)) for number, at in drawn}

    places = {}
    for number in numbers:
        obstacle = plan.obstacles[number]
        kind = "hole" if obstacle.geometry.geom_type == "Point" and obstacle.identity else "obstacle"
        places[number] = _on_plan(plan, names[number], kind, obstacle.geometry, labeller.inside[number], obstacle.floor)
    return places


def coordinates_text(place: Place, frame: Frame) -> str:
    """A place's x and y, as --gate takes them: degrees to about 10 m, and other units to about a thousandth."""
    size = max(*map(abs, place.point), 1)
    decimals = 4 if frame.centre else max(0, 2 - math.floor(math.log10(size)))
    text = ", ".join(f"{round(value, decimals) + 0.0:.{decimals}f}" for value in place.point)
    return f"{text}, floor {place.floor}" if place.floor else text


def _on_plan(plan: Plan, name: str, kind: str, shape: shapely.Geometry, point: Floats, floor: int) -> Place:
    x, y = plan.frame.from_plane(point).round(9).tolist()
    x = (x + 180) % 360 - 180 if plan.frame.centre and abs(x) > 180 else x
    floor_name = plan.floors[floor] if plan.floors else None
    return Place(name, kind, shapely.transform(shape, plan.frame.from_plane), (x, y), floor_name)
