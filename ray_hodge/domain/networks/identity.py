"""What running sums depend on, so that a live state knows when it is given another network."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.domain.coordinates.frame import LOCAL, Frame, convert
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.domain.plans.plan import Plan


def map_of(solved: SolvedNetwork, by: str) -> dict[str, Any]:
    """What a live state notes of a network: its digests, and what its places mean. `floors` is None for nodes."""
    layout, domain = solved.layout, solved.layout.domain
    floors = list(domain.floors) if isinstance(domain, Plan) else None
    width = layout.facts.box.shape[1] if floors is None else 2 + bool(floors)
    about = {"basis": layout.method.basis, "frame": asdict(domain.frame), "floors": floors, "width": width}
    return {"network": _identity_of(solved, by)} | json.loads(json.dumps(about))


def frame_of(described: dict[str, Any]) -> Frame:
    return Frame(**described["frame"] | {"centre": (centre := described["frame"]["centre"]) and tuple(centre)})


def move_between(old: dict[str, Any], new: dict[str, Any]) -> Callable[[Floats], Floats]:
    """A function that moves the places of fixes from one map to another, and gives NaN for those that it cannot."""

    def move(places: Floats) -> Floats:
        if old["network"].get("mesh") == new["network"].get("mesh") and old.get("frame") == new.get("frame"):
            return places
        moved = np.full((len(places), 1 if new["floors"] is None else 3), np.nan)
        # Format 1 does not describe its map. In plain coordinates and on one floor, there is nothing to know.
        source = new if "frame" not in old and not (new["frame"]["centre"] or new["floors"]) else old
        if not (places.shape[1] == moved.shape[1] == 3 and "frame" in source):
            return moved
        before, after = frame_of(source), frame_of(new)
        floors = [
            (new["floors"] or [""]).index(name) if name in (new["floors"] or [""]) else np.nan
            for name in source["floors"] or [""]
        ]
        if (before.crs == LOCAL) == (after.crs == LOCAL):
            known = np.flatnonzero(places[:, 2] < len(floors))
            points = after.to_plane(convert(before.from_plane(places[known, :2]), before.crs, after.crs))
            moved[known] = np.column_stack([points, np.take(floors, places[known, 2].astype(int))])
        return np.where(np.isfinite(moved).all(axis=1, keepdims=True), moved, np.nan)

    return move


def _identity_of(solved: SolvedNetwork, by: str) -> dict[str, str]:
    """States store these digests, so the recipe must never change. The regions play no part in it."""
    layout = solved.layout
    domain, digests = layout.domain, digests_of(solved)
    if isinstance(domain, Plan):  # a disc's corners may differ in their last bits between machines
        places = [np.round(np.divide([*gate.anchor, *gate.geometry.bounds], domain.size), 7) for gate in domain.gates]
        gates: list[Any] = [[gate.name, gate.floor] for gate in domain.gates] + places
        if any(gate.min_stop for gate in domain.gates):
            gates.append([gate.min_stop for gate in domain.gates])
        if any(gate.min_trip_radius or gate.identity for gate in domain.gates):
            gates.append(
                [(g.is_zone, _rounded(g.stop_radius), _rounded(g.min_trip_radius), g.identity) for g in domain.gates]
            )
        if any(obstacle.identity for obstacle in domain.obstacles):
            gates.append([obstacle.identity for obstacle in domain.obstacles])
    else:
        gates = [[gate.name, gate.anchor, gate.nodes.tolist()] for gate in domain.gates]
    return {
        "mesh": digests["mesh"],
        "gates": _digest(*gates),
        "landmarks": _digest(layout.landmark_numbers, *_pairs(layout)),
        "forms": _digest(layout.method.basis, layout.forms, "" if solved.has_cuts else digests["forms"]),
        "--by": by,
    }


def digests_of(solved: SolvedNetwork) -> Mapping[str, Any]:
    """The digests that need the mesh or the weights, and the gauge: the free constant in each potential."""
    if solved.digests:
        return solved.digests
    layout, mesh, gauge = solved.layout, solved.layout.mesh, solved.weights.potentials.mean(axis=0)
    return {
        "mesh": _digest(mesh.points, mesh.faces, mesh.cuts.marks, list(layout.domain.names)),
        "forms": _digest(layout.method.basis, layout.forms, np.round(gauge, 4)),
        "gauge": gauge.tolist(),
    }


def _pairs(layout: Layout) -> list[Any]:
    """The pairs that each landmark counts for, and the keys of the gates; or nothing if all count everywhere."""
    plan = layout.domain
    if layout.landmarks is not None or not any(o.counts_for for o in plan.obstacles):
        return []
    return [[obstacle.counts_for for obstacle in plan.obstacles], [gate.key for gate in plan.gates]]


def _rounded(metres: float | None) -> str:
    return f"{metres or 0:.6g}"


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(
            (part.astype("<f8") + 0.0).tobytes() if isinstance(part, np.ndarray) else json.dumps(part).encode()
        )
    return digest.hexdigest()[:16]
