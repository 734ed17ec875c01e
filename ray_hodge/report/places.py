"""Lists the gates, zones and landmarks of a result, each with its shape and position in the user's coordinates."""

import math
from dataclasses import dataclass

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.report.findings import Findings
from ray_hodge.report.scene import scene_of

_DEGREE_DECIMALS = 4  # about 10 m


@dataclass(frozen=True)
class Site:
    """A gate, a zone or a landmark, with its shape and position in the user's coordinates."""

    name: str
    kind: str  # gate, zone, hole or obstacle
    shape: shapely.Geometry
    position: tuple[float, float]  # a gate's anchor, or a point inside a landmark
    floor: str | None = None


def gates_of(findings: Findings) -> dict[str, Site]:
    """List a result's gates and zones by name, in the user's coordinates."""
    domain = findings.solved.layout.domain
    sites = []
    if isinstance(domain, Plan):
        for gate in domain.gates:
            kind = "zone" if gate.is_zone else "gate"
            sites.append(_site_on_plan(domain, gate.name, kind, gate.geometry, np.array(gate.anchor), gate.floor))
    else:
        for graph_gate in findings.classifier.segmenter.gates:
            centre = graph_gate.geometry.centroid.coords[0][:2]
            sites.append(Site(str(graph_gate.name), "gate", graph_gate.geometry, centre))
    return {site.name: site for site in sites}


def landmarks_of(findings: Findings) -> dict[int, Site]:
    """List the obstacles and holes that tell a result's classes apart, by number, in the user's coordinates."""
    layout = findings.solved.layout
    domain = layout.domain
    labeller = findings.classifier.labeller
    names = labeller.wording.names
    numbers = [number for number in layout.landmark_numbers.tolist() if number < labeller.wording.holes]

    sites = {}
    if isinstance(domain, Plan):
        for number in numbers:
            obstacle = domain.obstacles[number]
            is_hole = obstacle.geometry.geom_type == "Point" and obstacle.identity
            kind = "hole" if is_hole else "obstacle"
            inner_point = labeller.inside[number]
            sites[number] = _site_on_plan(domain, names[number], kind, obstacle.geometry, inner_point, obstacle.floor)
    else:
        # A graph has no shapes, so each hole is the point at which the map names it.
        drawn_holes = scene_of(layout, with_regions=False)["obstacles"]
        positions = {hole["name"]: hole["place"] for hole in drawn_holes}
        for number in numbers:
            name = names[number]
            if name in positions:
                sites[number] = Site(name, "hole", shapely.Point(positions[name]), tuple(positions[name]))
    return sites


def coordinates_text(site: Site, frame: Frame) -> str:
    """Write the position of a gate or landmark as text, in the form that the option --gate takes.

    Degrees are rounded to about 10 m, and other units to about a thousandth of the larger coordinate.
    """
    magnitude = max(*map(abs, site.position), 1)
    decimals = _DEGREE_DECIMALS if frame.centre else max(0, 2 - math.floor(math.log10(magnitude)))

    rounded = [round(value, decimals) + 0.0 for value in site.position]  # adding 0 turns -0 into 0
    text = ", ".join(f"{value:.{decimals}f}" for value in rounded)
    return f"{text}, floor {site.floor}" if site.floor else text


def _site_on_plan(plan: Plan, name: str, kind: str, shape: shapely.Geometry, position: Floats, floor: int) -> Site:
    """Convert a gate or landmark from the plane in which a plan is meshed to the user's coordinates."""
    x, y = plan.frame.from_plane(position).round(9).tolist()
    if plan.frame.centre and abs(x) > 180:  # a longitude beyond the antimeridian
        x = (x + 180) % 360 - 180

    floor_name = plan.floors[floor] if plan.floors else None
    return Site(name, kind, shapely.transform(shape, plan.frame.from_plane), (x, y), floor_name)
