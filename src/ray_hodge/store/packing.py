"""A built network as plain JSON values and named arrays. docs/formats.md describes them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import shapely

from ray_hodge.arrays import Floats, offsets_of
from ray_hodge.client.client import Cost
from ray_hodge.domain.features import Feature, Layer
from ray_hodge.domain.frame import Frame
from ray_hodge.domain.layout import Layout
from ray_hodge.domain.mesh import Mesh
from ray_hodge.domain.obstacles import Shape
from ray_hodge.domain.plan import Gate, Plan
from ray_hodge.topology.cuts import Cuts


@dataclass(frozen=True)
class Built:
    layout: Layout
    potentials: Floats  # (free nodes, forms)
    cost: Cost


def pack(built: Built) -> tuple[dict[str, Any], dict[str, Any]]:
    layout = built.layout
    source, plan, mesh, frame = layout.source, layout.plan, layout.mesh, layout.plan.frame
    about = {
        "source": {
            "crs": source.crs,
            "features": [{"name": f.name, "role": f.role, "radius": f.radius} for f in source.features],
        },
        "frame": asdict(frame),
        "extent": plan.extent,
        "area": plan.area and plan.area.name,
        "obstacles": [obstacle.name for obstacle in plan.obstacles],
        "gates": [{"name": gate.name, "anchor": gate.anchor} for gate in plan.gates],
        "landmarks": None if layout.landmarks is None else layout.landmarks.tolist(),
        "forms": layout.forms.tolist(),
        "free_faces": mesh.free_faces,
        "cost": asdict(built.cost),
    }
    return about, {
        **_shapes_packed("source", source.features),
        **_shapes_packed("area", [plan.area] if plan.area else []),
        **_shapes_packed("obstacles", plan.obstacles),
        **_shapes_packed("gates", plan.gates),
        "points": mesh.points,
        "faces": mesh.faces,
        "twins": mesh.twins,
        "ring_obstacle": mesh.ring_obstacle,
        "marks": mesh.cuts.marks,
        "tip_cut": mesh.cuts.tip_cut,
        "tip_sign": mesh.cuts.tip_sign,
        "cut_ring": mesh.cuts.cut_ring,
        "face_region": layout.face_region,
        "potentials": built.potentials,
    }


def unpack(about: Mapping[str, Any], arrays: Mapping[str, Any], origin: str) -> Built:
    def with_shapes(name: str, items: list[Any]) -> list[tuple[Any, shapely.Geometry]]:
        parts = np.split(arrays[f"{name}_wkb"], arrays[f"{name}_offsets"][1:])[:-1]
        return list(zip(items, shapely.from_wkb([part.tobytes() for part in parts]), strict=True))

    features = [Feature(origin, shape, **item) for item, shape in with_shapes("source", about["source"]["features"])]
    areas = [Shape(*pair) for pair in with_shapes("area", [about["area"]] if about["area"] else [])]
    centre = about["frame"]["centre"]
    plan = Plan(
        Frame(**about["frame"] | {"centre": centre and tuple(centre)}),
        [Shape(*pair) for pair in with_shapes("obstacles", about["obstacles"])],
        areas[0] if areas else None,
        tuple(about["extent"]),
        [Gate(item["name"], shape, tuple(item["anchor"])) for item, shape in with_shapes("gates", about["gates"])],
    )
    cuts = Cuts(arrays["marks"], arrays["tip_cut"], arrays["tip_sign"], arrays["cut_ring"])
    mesh = Mesh(arrays["points"], arrays["faces"], arrays["twins"], about["free_faces"], cuts, arrays["ring_obstacle"])
    landmarks = None if about["landmarks"] is None else np.array(about["landmarks"], np.int64)
    source = Layer(origin, features, about["source"]["crs"])
    layout = Layout(source, plan, mesh, arrays["face_region"], landmarks, np.array(about["forms"], np.int64))
    return Built(layout, arrays["potentials"], Cost(**about["cost"]))


def _shapes_packed(name: str, items: Sequence[Feature | Shape | Gate]) -> dict[str, Any]:
    parts = [item.geometry.wkb for item in items]
    data = np.frombuffer(b"".join(parts), np.uint8)
    return {f"{name}_wkb": data, f"{name}_offsets": offsets_of([len(part) for part in parts])}
