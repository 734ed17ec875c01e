"""A built network as one .npz file: plain JSON values, and named arrays."""

import io
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

import numpy as np
import shapely

from ray_hodge.base.arrays import Ints, Lines, offsets_of
from ray_hodge.base.errors import EngineError
from ray_hodge.base.lazy import Lazy
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.graphs.graph import Graph, NodeGate, Radio, id_array
from ray_hodge.domain.meshes.mesh import Bands, Mesh
from ray_hodge.domain.meshes.meshing import MeshFacts, Meshing
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.solved_network import Cost, SolvedNetwork
from ray_hodge.domain.plans.features import Feature, Layer
from ray_hodge.domain.plans.obstacles import Shape
from ray_hodge.domain.plans.plan import Gate, Ladder, Plan
from ray_hodge.topology.cuts import Cuts
from ray_hodge.walking.shard import Method, Weights

Packed = tuple[dict[str, Any], dict[str, Any]]  # JSON values, and arrays
_MESH = "points", "floor", "faces", "twins", "cut_name", "ring_name"
_CUTS = "marks", "tip_cut", "tip_sign", "cut_ring"
_OF_ENDS = "min_stop", "key", "is_zone", "stop_radius", "min_trip_radius", "identity"
_FACT = "fact_"


def write_packed(solved: SolvedNetwork, file: Path | IO[bytes]) -> None:
    (about, arrays), (sizes, mesh), weights = _pack(solved), _pack_meshing(solved.layout.meshing), solved.weights
    arrays |= {"potentials": weights.potentials, **({} if weights.dense is None else {"dense": weights.dense})}
    _write(about | sizes, arrays | mesh, file)


def read_packed(file: Path | IO[bytes], origin: str) -> SolvedNetwork:
    with np.load(file, allow_pickle=False) as arrays:
        about = json.loads(arrays["about"].tobytes())
        meshing, weights = _unpack_meshing(about, arrays), Weights(arrays["potentials"], arrays.get("dense"))
        about["count"] = weights.potentials.shape[1]
        return _unpack(about, arrays, origin, meshing.facts(), Lazy.of(meshing), Lazy.of(weights))


def thinly_packed(solved: SolvedNetwork, with_mesh: bool) -> bytes:
    """A network without its weights, and perhaps without its mesh. This form is never stored, so it may change."""
    layout, (about, arrays) = solved.layout, _pack(solved)
    facts = vars(layout.facts) | vars(layout.facts.cuts)
    del facts["cuts"]
    about |= {"count": solved.count, "digests": solved.digests, "drawn_regions": layout.drawn_regions}
    sizes, mesh = _pack_meshing(layout.meshing) if with_mesh else ({}, {})
    _write(about | sizes, arrays | mesh | {_FACT + name: each for name, each in facts.items()}, file := io.BytesIO())
    return file.getvalue()


def read_thin(data: bytes, origin: str, fetch: Callable[[], SolvedNetwork] | None = None) -> SolvedNetwork:
    """Unpack a thin network, which calls `fetch` for the whole one if it ever needs that."""

    def missing() -> SolvedNetwork:
        raise EngineError(f"only the regions hold the mesh of {origin}. Load the network again.")

    whole = Lazy(fetch or missing)
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        about = json.loads(arrays["about"].tobytes())
        given = {name.removeprefix(_FACT): arrays[name] for name in arrays if name.startswith(_FACT)}
        given = {name: each if each.ndim else each.item() for name, each in given.items()}
        facts = MeshFacts(cuts=Cuts(*map(given.pop, _CUTS)), **given)
        has_mesh = "faces" in arrays
        meshing = Lazy.of(_unpack_meshing(about, arrays)) if has_mesh else Lazy(lambda: whole.value.layout.meshing)
        return _unpack(about, arrays, origin, facts, meshing, Lazy(lambda: whole.value.weights))


def _write(about: dict[str, Any], arrays: dict[str, Any], file: Path | IO[bytes]) -> None:
    np.savez(file, about=np.frombuffer(json.dumps(about).encode(), np.uint8), **arrays)


def _pack(solved: SolvedNetwork) -> Packed:
    layout = solved.layout
    domain, arrays = _pack_plan(layout.domain) if isinstance(layout.domain, Plan) else _pack_graph(layout.domain)
    features = _fields(
        layout.source.features, "name", "role", "radius", "floors", "counts_for", "anchor", "cleaning", *_OF_ENDS
    )
    about = domain | {
        "source": {"crs": layout.source.crs, "features": features},
        "frame": asdict(layout.domain.frame),
        "method": asdict(layout.method),
        "landmarks": None if layout.landmarks is None else layout.landmarks.tolist(),
        "forms": layout.forms.tolist(),
        "columns": None if solved.columns is None else solved.columns.tolist(),
        "error": solved.error,
        "cost": asdict(solved.cost),
    }
    return about, arrays | _shapes_packed("source", layout.source.features)


def _unpack(
    about: Mapping[str, Any],
    arrays: Mapping[str, Any],
    origin: str,
    facts: MeshFacts,
    meshing: Lazy[Meshing],
    weights: Lazy[Weights],
) -> SolvedNetwork:
    def numbers(key: str) -> Ints | None:
        return None if about[key] is None else np.array(about[key], np.int64)

    frame = Frame(**_with_tuples(about["frame"]))
    domain = (
        _unpack_plan(about["plan"], arrays, frame) if "plan" in about else _unpack_graph(about["graph"], arrays, frame)
    )
    shapes = _with_shapes("source", about["source"]["features"], arrays)
    source = Layer(origin, [Feature(origin, **item) for item in shapes], about["source"]["crs"])
    method, forms = Method(**about["method"]), np.array(about["forms"], np.int64)
    layout = Layout(source, domain, facts, meshing, method, numbers("landmarks"), forms, about.get("drawn_regions"))
    cost, digests = Cost(**about["cost"]), about.get("digests")
    return SolvedNetwork(layout, weights, about["count"], numbers("columns"), about["error"], cost, digests)


def _pack_meshing(meshing: Meshing) -> Packed:
    mesh = meshing.mesh
    return {"free_faces": mesh.free_faces, "real_nodes": mesh.real_nodes}, {
        **{name: getattr(mesh, name) for name in _MESH},
        **{name: getattr(mesh.cuts, name) for name in _CUTS},
        "band_seams": mesh.bands.seams,
        "climb_nodes": mesh.bands.climbs.points,
        "climb_offsets": mesh.bands.climbs.offsets,
        "spare_cuts": mesh.bands.spare_cuts,
        "face_region": meshing.face_region,
    }


def _unpack_meshing(about: Mapping[str, Any], arrays: Mapping[str, Any]) -> Meshing:
    mesh = Mesh(
        **{name: arrays[name] for name in _MESH},
        free_faces=about["free_faces"],
        real_nodes=about["real_nodes"],
        cuts=Cuts(*(arrays[name] for name in _CUTS)),
        bands=Bands(arrays["band_seams"], Lines(arrays["climb_nodes"], arrays["climb_offsets"]), arrays["spare_cuts"]),
    )
    return Meshing(mesh, arrays["face_region"])


def _pack_plan(plan: Plan) -> Packed:
    about = {
        "extent": plan.extent,
        "floors": plan.floors,
        "areas": _fields(plan.areas, "name", "floor"),
        "obstacles": _fields(plan.obstacles, "name", "floor", "counts_for", "identity"),
        "gates": _fields(plan.gates, "name", "anchor", "floor", *_OF_ENDS),
        "ladders": [asdict(ladder) for ladder in plan.ladders],
    }
    shapes = _shapes_packed("areas", plan.areas) | _shapes_packed("obstacles", plan.obstacles)
    return {"plan": about}, shapes | _shapes_packed("gates", plan.gates)


def _unpack_plan(about: Mapping[str, Any], arrays: Mapping[str, Any], frame: Frame) -> Plan:
    return Plan(
        frame,
        [Shape(**item) for item in _with_shapes("obstacles", about["obstacles"], arrays)],
        [Shape(**item) for item in _with_shapes("areas", about["areas"], arrays)],
        tuple(about["extent"]),
        [Gate(**item) for item in _with_shapes("gates", about["gates"], arrays)],
        about["floors"],
        [Ladder(**_with_tuples(item)) for item in about["ladders"]],
    )


def _pack_graph(graph: Graph) -> Packed:
    about = {
        "ids": [_plain(name) for name in graph.ids] if graph.ids.dtype == object else None,
        "names": graph.names,
        "holes": graph.holes,
        "reach": graph.radio and graph.radio.reach,
        "unlinked": graph.unlinked,
        "gates": [{"name": gate.name, "nodes": gate.nodes.tolist(), "anchor": gate.anchor} for gate in graph.gates],
    }
    arrays = {"radio_edges": graph.radio.edges} if graph.radio else {}
    return {"graph": about}, arrays | ({"ids": graph.ids} if about["ids"] is None else {})


def _unpack_graph(about: Mapping[str, Any], arrays: Mapping[str, Any], frame: Frame) -> Graph:
    return Graph(
        frame,
        arrays["ids"] if about["ids"] is None else id_array(_tupled(about["ids"])),
        about["names"],
        about["holes"],
        None if about["reach"] is None else Radio(about["reach"], arrays["radio_edges"]),
        about["unlinked"],
        [NodeGate(gate["name"], np.array(gate["nodes"], np.int64), gate["anchor"]) for gate in about["gates"]],
    )


def _fields(items: Sequence[Any], *names: str) -> list[dict[str, Any]]:
    """Some fields of each item. Those that an earlier format version lacks are read back as their defaults."""
    return [{name: getattr(item, name) for name in names} for item in items]


def _plain(name: Any) -> Any:
    """An id as it is, if JSON can hold it; or else as the text that it is looked up by."""
    parts = name if isinstance(name, tuple) else [name]
    return name if all(type(part) in (int, float, str) for part in parts) else str(name)


def _tupled(value: Any) -> Any:
    return tuple(map(_tupled, value)) if isinstance(value, list) else value


def _with_tuples(item: Mapping[str, Any]) -> dict[str, Any]:
    return {key: _tupled(value) for key, value in item.items()}


def _with_shapes(name: str, items: list[Any], arrays: Mapping[str, Any]) -> list[dict[str, Any]]:
    parts = np.split(arrays[f"{name}_wkb"], arrays[f"{name}_offsets"][1:])[:-1]
    shapes = shapely.from_wkb([part.tobytes() for part in parts])
    return [_with_tuples(item) | {"geometry": shape} for item, shape in zip(items, shapes, strict=True)]


def _shapes_packed(name: str, items: Sequence[Feature | Shape | Gate]) -> dict[str, Any]:
    parts = [item.geometry.wkb for item in items]
    data = np.frombuffer(b"".join(parts), np.uint8)
    return {f"{name}_wkb": data, f"{name}_offsets": offsets_of([len(part) for part in parts])}
