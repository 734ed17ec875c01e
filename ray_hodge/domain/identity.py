"""What running sums depend on, so that a state folder is never used with another network."""

import hashlib
import json
from typing import Any

import numpy as np

from ray_hodge.domain.layout import Layout
from ray_hodge.domain.plan import Plan
from ray_hodge.domain.solved_network import SolvedNetwork


def identity_of(solved: SolvedNetwork, by: str) -> dict[str, str]:
    """State folders store these digests, so the recipe must never change. The regions play no part in it."""
    layout = solved.layout
    domain, digests = layout.domain, solved.digests or digests_of(solved)
    if isinstance(domain, Plan):  # a disc's corners may differ in their last bits between machines
        places = [np.round(np.divide([*gate.anchor, *gate.geometry.bounds], domain.size), 7) for gate in domain.gates]
        gates: list[Any] = [[gate.name, gate.floor] for gate in domain.gates] + places
        if any(gate.min_stop for gate in domain.gates):
            gates.append([gate.min_stop for gate in domain.gates])
    else:
        gates = [[gate.name, gate.anchor, gate.nodes.tolist()] for gate in domain.gates]
    return {
        "mesh": digests["mesh"],
        "gates": _digest(*gates),
        "landmarks": _digest(layout.landmark_numbers, *_pairs(layout)),
        "forms": digests["forms"],
        "--by": by,
    }


def digests_of(solved: SolvedNetwork) -> dict[str, str]:
    layout, mesh = solved.layout, solved.layout.mesh
    return {
        "mesh": _digest(mesh.points, mesh.faces, mesh.cuts.marks, list(layout.domain.names)),
        "forms": _digest(layout.method.basis, layout.forms, np.round(solved.weights.potentials.mean(axis=0), 4)),
    }


def _pairs(layout: Layout) -> list[Any]:
    """The pairs that each landmark counts for, and the keys of the gates; or nothing if all count everywhere."""
    plan = layout.domain
    if not isinstance(plan, Plan) or layout.landmarks is not None or not any(o.counts_for for o in plan.obstacles):
        return []
    return [[obstacle.counts_for for obstacle in plan.obstacles], [gate.key for gate in plan.gates]]


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(
            (part.astype("<f8") + 0.0).tobytes() if isinstance(part, np.ndarray) else json.dumps(part).encode()
        )
    return digest.hexdigest()[:16]
