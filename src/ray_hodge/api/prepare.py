"""From a domain or a stored network, with the options, to what the regions will be given.

Every fault of the input comes to light here, before any process is started.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ray_hodge.api.inputs import as_layer, as_layers, is_path
from ray_hodge.api.options import Options
from ray_hodge.arrays import Ints
from ray_hodge.domain.features import Layer
from ray_hodge.domain.frame import crs_named
from ray_hodge.domain.layout import DEFAULT_FORMS, Layout, landmarks_named
from ray_hodge.domain.mesh import make_mesh
from ray_hodge.domain.partition import partition
from ray_hodge.domain.plan import Plan, make_plan
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.notes import counted, log
from ray_hodge.store.folder import load_network
from ray_hodge.store.packing import Built
from ray_hodge.trips.find_gates import find_gates
from ray_hodge.trips.tracks import Tracks

_SHAPE_THE_MESH = "area", "crs", "nodes"


def is_network(domain: Any) -> bool:
    return is_path(domain) and Path(domain).is_dir()


def from_domain(domain: Any, options: Options, engine: EngineChoice, tracks: Tracks | None) -> Layout:
    # GeoJSON is in degrees by its standard. Geometries in memory are more often in some plane.
    degrees_likely = tracks.axes == "lon, lat" if tracks and tracks.axes else is_path(domain)
    return _new_layout(as_layer(domain, "domain"), degrees_likely, options, engine, tracks)


def from_network(folder: Any, options: Options, engine: EngineChoice, tracks: Tracks | None) -> Layout | Built:
    """The stored forms, unless the options need others."""
    built = load_network(Path(folder))
    layout = built.layout
    in_degrees = layout.plan.frame.centre is not None
    degrees_likely = tracks.axes == "lon, lat" if tracks and tracks.axes else in_degrees
    causes = [f"--{name}" for name in _SHAPE_THE_MESH if options.get(name) is not None]
    if layout.plan.frame.guessed and layout.source.frame(degrees_likely).crs != layout.plan.frame.crs:
        causes.append("the tracks' kind of coordinates (build it with --crs to settle that)")
    if causes:
        log.warning(f"{folder} is built anew for this run, because of {' and '.join(causes)}")
        kept: Options = {"regions": layout.regions, "forms": max(len(layout.forms), DEFAULT_FORMS)}
        if layout.landmarks is not None:
            kept["landmarks"] = [layout.plan.obstacles[number].name for number in layout.landmarks]
        merged: Any = kept | {name: value for name, value in options.items() if value is not None}
        return _new_layout(layout.source, degrees_likely, merged, engine, tracks)

    if (gates := options.get("gates")) is not None:
        source = layout.source.replacing("gate", as_layers(gates, "gates"))
        layout = replace(layout, source=source, plan=layout.plan.with_gates(source.having("gate")))
    if (regions := engine.regions(options.get("regions") or layout.regions)) != layout.regions:
        layout = replace(layout, face_region=partition(layout.mesh, regions, options.get("seed") or 0))
    if (landmarks := _landmarks(layout.plan, options)) is not None:
        layout = replace(layout, landmarks=landmarks)
    if landmarks is not None or options.get("forms") is not None:
        forms = options.get("forms")
        layout = layout.with_forms(max(len(layout.forms), DEFAULT_FORMS) if forms is None else forms)
    if not np.isin(layout.forms, built.layout.forms).all():
        return layout
    return Built(layout, built.potentials[:, np.searchsorted(built.layout.forms, layout.forms)], built.cost)


def _new_layout(
    source: Layer, degrees_likely: bool, options: Options, engine: EngineChoice, tracks: Tracks | None
) -> Layout:
    if (crs := options.get("crs")) is not None:
        source = replace(source, crs=crs_named(str(crs), "--crs"))
    if (area := options.get("area")) is not None:
        source = source.replacing("area", as_layers(area, "area"))
    source = source.with_roles()
    if (gates := options.get("gates")) is not None:
        source = source.replacing("gate", as_layers(gates, "gates"))
    plan = make_plan(source, source.frame(degrees_likely))
    landmarks = _landmarks(plan, options)
    if tracks and not plan.gates:  # found now, so that the mesh reaches them
        source = replace(source, features=[*source.features, *find_gates(plan, tracks.in_plane(plan))])
        plan = Plan.of(plan.frame, plan.obstacles, plan.area, source.having("gate"))

    log.info(f"Meshing {counted(len(plan.obstacles), 'obstacle')}")
    seed, forms = options.get("seed") or 0, options.get("forms")
    mesh = make_mesh(plan, options.get("nodes"), seed)
    face_region = partition(mesh, engine.regions(options.get("regions")), seed)
    layout = Layout(source, plan, mesh, face_region, landmarks, np.empty(0, np.int64))
    return layout.with_forms(DEFAULT_FORMS if forms is None else forms)


def _landmarks(plan: Plan, options: Options) -> Ints | None:
    names = options.get("landmarks")
    return None if names is None else landmarks_named(plan, [names] if isinstance(names, str) else names)
