"""Saves a solved network, which is a map with its mesh and its edge weights, as one .npz file, and reads it back.

The file has named arrays, and one more that is called "about" and holds all other values as JSON. Shapes are stored as
WKB. The names of many dataclass fields serve as keys, so renaming such a field would make stored networks unreadable.

A *thin* network is packed in the same way, but without its weights, and perhaps without its mesh. It is what clients
of a running network get. It is never stored, so its format may change.
"""

import io
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import shapely

from ray_hodge.base.arrays import Ints, Lines, offsets_of
from ray_hodge.base.errors import EngineError
from ray_hodge.base.lazy import Lazy
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.graphs.graph import Graph, NodeGate, Radio, id_array
from ray_hodge.domain.kinds import Domain
from ray_hodge.domain.meshes.mesh import Bands, Mesh
from ray_hodge.domain.meshes.meshing import MeshFacts, Meshing
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.solved_network import Cost, SolvedNetwork
from ray_hodge.domain.plans.features import Feature, Layer
from ray_hodge.domain.plans.obstacles import Shape
from ray_hodge.domain.plans.plan import Gate, Ladder, Plan
from ray_hodge.topology.cuts import Cuts
from ray_hodge.walking.shard import Method, Weights

# The fields that are stored under their own names.
_MESH_FIELDS = "points", "floor", "faces", "twins", "cut_name", "ring_name"
_CUTS_FIELDS = "marks", "tip_cut", "tip_sign", "cut_ring"
_PLACE_FIELDS = "min_stop", "key", "is_zone", "stop_radius", "min_trip_radius", "identity"
_FEATURE_FIELDS = "name", "role", "radius", "floors", "counts_for", "anchor", "cleaning", *_PLACE_FIELDS
_GATE_FIELDS = "name", "anchor", "floor", *_PLACE_FIELDS
_AREA_FIELDS = "name", "floor"
_OBSTACLE_FIELDS = "name", "floor", "counts_for", "identity"

# In a thin network, this comes before the name of each field of the mesh's facts.
_FACT_PREFIX = "fact_"


class _Packed(NamedTuple):
    """Some part of a meshed map (network), ready to be saved to a file: JSON values and arrays, each by its key."""

    about: dict[str, Any]
    arrays: dict[str, Any]


def write_packed(solved: SolvedNetwork, file: Path | IO[bytes]) -> None:
    """Write a whole network to an .npz file, with its mesh and its weights."""
    parts = [_pack_description(solved), _pack_weights(solved.weights), _pack_meshing(solved.layout.meshing)]
    _write(parts, file)


def read_packed(file: Path | IO[bytes], origin: str) -> SolvedNetwork:
    """Read a whole network from an .npz file. `origin` names the network in messages."""
    with np.load(file, allow_pickle=False) as arrays:
        about = json.loads(arrays["about"].tobytes())
        meshing = _unpack_meshing(about, arrays)
        weights = Weights(arrays["potentials"], arrays.get("dense"))
        about["count"] = weights.potentials.shape[1]
        return _unpack_network(about, arrays, origin, meshing.facts(), Lazy.of(meshing), Lazy.of(weights))


def pack_thin(solved: SolvedNetwork, with_mesh: bool) -> bytes:
    """Serialise a meshed map (network) for a client, leaving out its edge weights, and perhaps its mesh."""
    layout = solved.layout
    summary = {"count": solved.count, "digests": solved.digests, "drawn_regions": layout.drawn_regions}
    parts = [_pack_description(solved), _Packed(summary, {})]
    if with_mesh:
        parts.append(_pack_meshing(layout.meshing))
    parts.append(_pack_facts(layout.facts))

    file = io.BytesIO()
    _write(parts, file)
    return file.getvalue()


def read_thin(data: bytes, origin: str, fetch: Callable[[], SolvedNetwork] | None = None) -> SolvedNetwork:
    """Deserialise a meshed map (network) that came without its edge weights.

    It calls `fetch` for the rest if need be.
    """

    def cannot_fetch() -> SolvedNetwork:
        raise EngineError(f"only the regions hold the mesh of {origin}. Load the network again.")

    whole = Lazy(fetch or cannot_fetch)
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        about = json.loads(arrays["about"].tobytes())
        facts = _unpack_facts(arrays)
        has_mesh = "faces" in arrays
        meshing = Lazy.of(_unpack_meshing(about, arrays)) if has_mesh else Lazy(lambda: whole.value.layout.meshing)
        weights = Lazy(lambda: whole.value.weights)
        return _unpack_network(about, arrays, origin, facts, meshing, weights)


def _write(parts: Sequence[_Packed], file: Path | IO[bytes]) -> None:
    """Write the serialised parts of a meshed map (network) together as one .npz file."""
    about: dict[str, Any] = {}
    arrays: dict[str, Any] = {}
    for part in parts:
        about |= part.about
        arrays |= part.arrays
    np.savez(file, about=np.frombuffer(json.dumps(about).encode(), np.uint8), **arrays)


# The network as a whole.


def _pack_description(solved: SolvedNetwork) -> _Packed:
    """Serialise the description of a meshed map (network), to save or send it: all but its mesh and edge weights."""
    layout = solved.layout
    domain = _pack_plan(layout.domain) if isinstance(layout.domain, Plan) else _pack_graph(layout.domain)
    about = {
        "source": {"crs": layout.source.crs, "features": _pack_fields(layout.source.features, _FEATURE_FIELDS)},
        "frame": asdict(layout.domain.frame),
        "method": asdict(layout.method),
        "landmarks": None if layout.landmarks is None else layout.landmarks.tolist(),
        "forms": layout.forms.tolist(),
        "columns": None if solved.columns is None else solved.columns.tolist(),
        "error": solved.error,
        "cost": asdict(solved.cost),
    }
    arrays = _pack_shapes("source", layout.source.features)
    return _Packed(domain.about | about, domain.arrays | arrays)


def _unpack_network(
    about: Mapping[str, Any],
    arrays: Mapping[str, Any],
    origin: str,
    facts: MeshFacts,
    meshing: Lazy[Meshing],
    weights: Lazy[Weights],
) -> SolvedNetwork:
    """Rebuild a meshed map (network) from its saved description, given its mesh and weights or a way to get them."""
    domain = _unpack_domain(about, arrays)
    features = [Feature(origin, **fields) for fields in _unpack_items("source", about["source"]["features"], arrays)]
    layout = Layout(
        source=Layer(origin, features, about["source"]["crs"]),
        domain=domain,
        facts=facts,
        lazy_meshing=meshing,
        method=Method(**about["method"]),
        landmarks=_optional_ints(about["landmarks"]),
        forms=np.array(about["forms"], np.int64),
        drawn_regions=about.get("drawn_regions"),
    )
    return SolvedNetwork(
        layout=layout,
        lazy_weights=weights,
        count=about["count"],
        columns=_optional_ints(about["columns"]),
        error=about["error"],
        cost=Cost(**about["cost"]),
        digests=about.get("digests"),
    )


def _pack_weights(weights: Weights) -> _Packed:
    arrays = {"potentials": weights.potentials}
    if weights.dense is not None:
        arrays["dense"] = weights.dense
    return _Packed({}, arrays)


# The mesh.


def _pack_meshing(meshing: Meshing) -> _Packed:
    """Serialise a mesh, to save or send it, with its cuts, the bands that join its floors, and its regions."""
    mesh = meshing.mesh
    about = {"free_faces": mesh.free_faces, "real_nodes": mesh.real_nodes}
    arrays = {
        **{name: getattr(mesh, name) for name in _MESH_FIELDS},
        **{name: getattr(mesh.cuts, name) for name in _CUTS_FIELDS},
        "band_seams": mesh.bands.seams,
        "climb_nodes": mesh.bands.climbs.points,
        "climb_offsets": mesh.bands.climbs.offsets,
        "spare_cuts": mesh.bands.spare_cuts,
        "face_region": meshing.face_region,
    }
    return _Packed(about, arrays)


def _unpack_meshing(about: Mapping[str, Any], arrays: Mapping[str, Any]) -> Meshing:
    """Rebuild a mesh and its division into regions from the values and arrays in which they were saved or sent."""
    mesh = Mesh(
        **{name: arrays[name] for name in _MESH_FIELDS},
        free_faces=about["free_faces"],
        real_nodes=about["real_nodes"],
        cuts=Cuts(*(arrays[name] for name in _CUTS_FIELDS)),
        bands=Bands(
            seams=arrays["band_seams"],
            climbs=Lines(arrays["climb_nodes"], arrays["climb_offsets"]),
            spare_cuts=arrays["spare_cuts"],
        ),
    )
    return Meshing(mesh, arrays["face_region"])


def _pack_facts(facts: MeshFacts) -> _Packed:
    """Serialise the summary of a mesh for a client, as one array for each of its fields and each field of its cuts."""
    fields = vars(facts) | vars(facts.cuts)
    del fields["cuts"]
    return _Packed({}, {_FACT_PREFIX + name: value for name, value in fields.items()})


def _unpack_facts(arrays: Mapping[str, Any]) -> MeshFacts:
    """Rebuild the summary of a mesh from the arrays in which it was sent to a client."""
    fields = {}
    for key in arrays:
        if key.startswith(_FACT_PREFIX):
            array = arrays[key]
            is_scalar = array.ndim == 0
            fields[key.removeprefix(_FACT_PREFIX)] = array.item() if is_scalar else array

    cuts = Cuts(*[fields.pop(name) for name in _CUTS_FIELDS])
    return MeshFacts(cuts=cuts, **fields)


# The domain.


def _unpack_domain(about: Mapping[str, Any], arrays: Mapping[str, Any]) -> Domain:
    frame = Frame(**_with_tuples(about["frame"]))
    if "plan" in about:
        return _unpack_plan(about["plan"], arrays, frame)
    return _unpack_graph(about["graph"], arrays, frame)


def _pack_plan(plan: Plan) -> _Packed:
    """Serialise a drawn map (plan), to save or send it, with its shapes as arrays and their other fields as JSON."""
    about = {
        "extent": plan.extent,
        "floors": plan.floors,
        "areas": _pack_fields(plan.areas, _AREA_FIELDS),
        "obstacles": _pack_fields(plan.obstacles, _OBSTACLE_FIELDS),
        "gates": _pack_fields(plan.gates, _GATE_FIELDS),
        "ladders": [asdict(ladder) for ladder in plan.ladders],
    }
    arrays = {
        **_pack_shapes("areas", plan.areas),
        **_pack_shapes("obstacles", plan.obstacles),
        **_pack_shapes("gates", plan.gates),
    }
    return _Packed({"plan": about}, arrays)


def _unpack_plan(about: Mapping[str, Any], arrays: Mapping[str, Any], frame: Frame) -> Plan:
    """Rebuild a drawn map (plan) from the JSON values and the arrays of shapes in which it was saved or sent."""
    return Plan(
        frame=frame,
        obstacles=[Shape(**fields) for fields in _unpack_items("obstacles", about["obstacles"], arrays)],
        areas=[Shape(**fields) for fields in _unpack_items("areas", about["areas"], arrays)],
        extent=tuple(about["extent"]),
        gates=[Gate(**fields) for fields in _unpack_items("gates", about["gates"], arrays)],
        floors=about["floors"],
        ladders=[Ladder(**_with_tuples(fields)) for fields in about["ladders"]],
    )


def _pack_graph(graph: Graph) -> _Packed:
    """Serialise a surface's or a sensor network's graph, to save or send it.

    Its ids go in an array if they are numbers or texts, and in JSON if they are Python objects.
    """
    has_object_ids = graph.ids.dtype == object
    about = {
        "ids": [_id_for_json(node_id) for node_id in graph.ids] if has_object_ids else None,
        "names": graph.names,
        "holes": graph.holes,
        "reach": graph.radio.reach if graph.radio else None,
        "unlinked": graph.unlinked,
        "gates": [{"name": gate.name, "nodes": gate.nodes.tolist(), "anchor": gate.anchor} for gate in graph.gates],
    }

    arrays = {}
    if graph.radio:
        arrays["radio_edges"] = graph.radio.edges
    if not has_object_ids:
        arrays["ids"] = graph.ids
    return _Packed({"graph": about}, arrays)


def _unpack_graph(about: Mapping[str, Any], arrays: Mapping[str, Any], frame: Frame) -> Graph:
    """Rebuild a surface's or a sensor network's graph from its JSON values and a packed network's arrays."""
    return Graph(
        frame=frame,
        ids=arrays["ids"] if about["ids"] is None else id_array(_lists_to_tuples(about["ids"])),
        names=about["names"],
        holes=about["holes"],
        radio=None if about["reach"] is None else Radio(about["reach"], arrays["radio_edges"]),
        unlinked=about["unlinked"],
        gates=[NodeGate(gate["name"], np.array(gate["nodes"], np.int64), gate["anchor"]) for gate in about["gates"]],
    )


def _id_for_json(node_id: Any) -> Any:
    """Make a node's id fit to be saved: as it is if JSON can hold it, or else as the text that it is looked up by."""
    parts = node_id if isinstance(node_id, tuple) else [node_id]
    is_plain = all(type(part) in (int, float, str) for part in parts)
    return node_id if is_plain else str(node_id)


# Lists of things that have shapes: features, areas, obstacles and gates.


def _pack_fields(items: Sequence[Any], names: Sequence[str]) -> list[dict[str, Any]]:
    """Copy the named fields of each of a map's items, such as its gates or obstacles, to a dict to be saved as JSON.

    Fields that an earlier format version lacks are read back as their defaults.
    """
    return [{name: getattr(item, name) for name in names} for item in items]


def _pack_shapes(key: str, items: Sequence[Feature | Shape | Gate]) -> dict[str, Any]:
    """Serialise the shapes of gates, obstacles or the like as two arrays: their WKB bytes end to end, and offsets."""
    encoded = [item.geometry.wkb for item in items]
    return {
        f"{key}_wkb": np.frombuffer(b"".join(encoded), np.uint8),
        f"{key}_offsets": offsets_of([len(wkb) for wkb in encoded]),
    }


def _unpack_items(key: str, items: list[Any], arrays: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Read back the fields of each saved gate, obstacle or the like, from its JSON and its shape in the arrays."""
    ends = arrays[f"{key}_offsets"][1:]
    encoded = np.split(arrays[f"{key}_wkb"], ends)[:-1]  # nothing follows the last end
    shapes = shapely.from_wkb([wkb.tobytes() for wkb in encoded])
    return [_with_tuples(item) | {"geometry": shape} for item, shape in zip(items, shapes, strict=True)]


# Values that JSON changes.


def _with_tuples(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Restore the tuples among a dataclass's fields, which JSON has turned into lists."""
    return {name: _lists_to_tuples(value) for name, value in fields.items()}


def _lists_to_tuples(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_lists_to_tuples(item) for item in value)
    return value


def _optional_ints(numbers: list[int] | None) -> Ints | None:
    return None if numbers is None else np.array(numbers, np.int64)
