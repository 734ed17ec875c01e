"""Fingerprints a meshed map (network), so that a live service can tell when its stored sums belong to another map.

A live state keeps running sums for its movers. They hold only for the mesh, gates, landmarks and forms that they were
summed with. So the state stores a description of each network that it has been served with, which is called a *map*.
When the map changes, the stored positions are converted to the new one, and are summed again.

States on disk hold these digests, so what goes into a digest, and in which order, must never change.
"""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.domain.coordinates.frame import LOCAL, Frame, convert
from ray_hodge.domain.kinds import Domain
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.domain.plans.plan import Plan

_DIGEST_LENGTH = 16


def describe_map(solved: SolvedNetwork, by: str) -> dict[str, Any]:
    """Describe a meshed map (network) for a live service to store, so that it can notice a change of map.

    The description has digests of the map, and says what the positions of its fixes mean.

    On a graph, whose positions are nodes, `floors` is None.
    """
    layout = solved.layout
    domain = layout.domain
    if isinstance(domain, Plan):
        floors = list(domain.floors)
        width = 3 if floors else 2
    else:
        floors = None
        width = layout.facts.box.shape[1]

    about = {"basis": layout.method.basis, "frame": asdict(domain.frame), "floors": floors, "width": width}
    as_read_back = json.loads(json.dumps(about))  # with lists for tuples, so that it equals a stored copy
    return {"network": _identity_of(solved, by)} | as_read_back


def frame_of_map(described: dict[str, Any]) -> Frame:
    """Rebuild a map's coordinate conversion (frame) from the description of the map that a live service has stored."""
    fields = dict(described["frame"])
    if fields["centre"]:
        fields["centre"] = tuple(fields["centre"])
    return Frame(**fields)


def position_converter(old: dict[str, Any], new: dict[str, Any]) -> Callable[[Floats], Floats]:
    """Make a function that converts the positions of fixes from one map to another, giving NaN where it cannot."""
    return lambda positions: _convert_positions(positions, old, new)


def _convert_positions(positions: Floats, old: dict[str, Any], new: dict[str, Any]) -> Floats:
    """Convert positions from one map to another. One that has no counterpart, such as a node, becomes a row of NaN."""
    has_same_mesh = old["network"].get("mesh") == new["network"].get("mesh")
    if has_same_mesh and old.get("frame") == new.get("frame"):
        return positions

    width = 1 if new["floors"] is None else Plan.position_width
    converted = np.full((len(positions), width), np.nan)

    # Format 1 does not describe its map. In plain coordinates and on one floor, there is nothing to know.
    if "frame" not in old and not (new["frame"]["centre"] or new["floors"]):
        old = new
    are_both_plans = positions.shape[1] == width == Plan.position_width
    if not are_both_plans or "frame" not in old:
        return converted

    old_frame = frame_of_map(old)
    new_frame = frame_of_map(new)
    if (old_frame.crs == LOCAL) != (new_frame.crs == LOCAL):
        return converted

    new_floor = _match_floors(old["floors"] or [""], new["floors"] or [""])
    rows = np.flatnonzero(positions[:, 2] < len(new_floor))
    in_old_crs = old_frame.from_plane(positions[rows, :2])
    points = new_frame.to_plane(convert(in_old_crs, old_frame.crs, new_frame.crs))
    floors = np.take(new_floor, positions[rows, 2].astype(int))
    converted[rows] = np.column_stack([points, floors])

    is_complete = np.isfinite(converted).all(axis=1, keepdims=True)
    return np.where(is_complete, converted, np.nan)


def _match_floors(old_names: list[str], new_names: list[str]) -> list[float]:
    """Match the floors of an old map to a new one's by name, and return their new numbers, or NaN if one is gone."""
    return [new_names.index(name) if name in new_names else np.nan for name in old_names]


def _identity_of(solved: SolvedNetwork, by: str) -> dict[str, str]:
    """Fingerprint each part of a map that live tracks' running sums depend on, so that a change to it is noticed.

    The division into regions plays no part in any of these digests.
    """
    layout = solved.layout
    digests = digests_of(solved)
    random_forms = "" if solved.has_cuts else digests["forms"]
    return {
        "mesh": digests["mesh"],
        "gates": _digest(*_gate_digest_parts(layout.domain)),
        "landmarks": _digest(layout.landmark_numbers, *_pair_digest_parts(layout)),
        "forms": _digest(layout.method.basis, layout.forms, random_forms),
        "--by": by,
    }


def digests_of(solved: SolvedNetwork) -> Mapping[str, Any]:
    """Compute the digests that reveal a change to a map's mesh or edge weights, or return them if it came with them.

    The key "gauge" has the potential offsets: the mean of each potential, which is free to be any constant.
    """
    if solved.digests:
        return solved.digests

    layout = solved.layout
    mesh = layout.mesh
    potential_offsets = solved.weights.potentials.mean(axis=0)
    return {
        "mesh": _digest(mesh.points, mesh.faces, mesh.cuts.marks, list(layout.domain.names)),
        "forms": _digest(layout.method.basis, layout.forms, np.round(potential_offsets, 4)),
        "gauge": potential_offsets.tolist(),
    }


def _gate_digest_parts(domain: Domain) -> list[Any]:
    """List the values that are hashed to notice a change to a map's gates.

    Optional properties go in only where they are used, so that a domain without them keeps its digest.
    """
    if not isinstance(domain, Plan):
        return [[gate.name, gate.anchor, gate.nodes.tolist()] for gate in domain.gates]

    gates = domain.gates
    parts: list[Any] = [[gate.name, gate.floor] for gate in gates]
    for gate in gates:
        # These are rounded, as a disc's corners may differ in their last bits between machines.
        coordinates = [*gate.anchor, *gate.geometry.bounds]
        parts.append(np.round(np.divide(coordinates, domain.size), 7))

    if any(gate.min_stop for gate in gates):
        parts.append([gate.min_stop for gate in gates])
    if any(gate.min_trip_radius or gate.identity for gate in gates):
        zone_properties = [
            (gate.is_zone, _metres_text(gate.stop_radius), _metres_text(gate.min_trip_radius), gate.identity)
            for gate in gates
        ]
        parts.append(zone_properties)
    if any(obstacle.identity for obstacle in domain.obstacles):
        parts.append([obstacle.identity for obstacle in domain.obstacles])
    return parts


def _pair_digest_parts(layout: Layout) -> list[Any]:
    """List the pairs of gates that each landmark counts for, and the gates' keys, to be hashed so that a change shows.

    The list is empty if no landmark is limited to certain pairs.
    """
    domain = layout.domain
    if layout.landmarks is not None or not any(obstacle.counts_for for obstacle in domain.obstacles):
        return []
    return [[obstacle.counts_for for obstacle in domain.obstacles], [gate.key for gate in domain.gates]]


def _metres_text(metres: float | None) -> str:
    return f"{metres or 0:.6g}"


def _digest(*parts: Any) -> str:
    """Hash arrays and JSON values into a short text that is the same on every machine."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update((part.astype("<f8") + 0.0).tobytes())  # adding 0.0 turns -0.0 into 0.0
        else:
            digest.update(json.dumps(part).encode())
    return digest.hexdigest()[:_DIGEST_LENGTH]
