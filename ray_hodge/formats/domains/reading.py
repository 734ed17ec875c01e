"""Telling a vector file's format from its content, and choosing among its layers."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed, log
from ray_hodge.domain.plans.features import Layer
from ray_hodge.formats.domains import geopackage, shapefiles
from ray_hodge.formats.domains.columnar import FLATGEOBUF, read_flatgeobuf, read_geoparquet
from ray_hodge.formats.domains.geojson import read_geojson
from ray_hodge.formats.domains.kml import read_kml
from ray_hodge.formats.domains.records import LayerOptions, Layers, layer_of, role_named
from ray_hodge.formats.domains.wkt import holds_wkt, read_wkt
from ray_hodge.formats.foreign import refuse_foreign
from ray_hodge.formats.sources import Source, members, read_source
from ray_hodge.formats.tables.parquet import is_parquet

_SUFFIXES = (
    ".shp",
    ".gpkg",
    ".kml",
    ".geojson",
    ".json",
    ".wkt",
    ".fgb",
    ".parquet",
    ".geoparquet",
)  # that count in an archive
_FORMATS = (
    "Give GeoJSON, a GeoPackage, a Shapefile, GeoParquet, FlatGeobuf, KML or WKT; the domain comes before the tracks."
)


def read_layer(path: Path, choice: LayerOptions | None = None) -> Layer:
    choice, source = choice or LayerOptions(), read_source(path)
    layers = _in_archive(source, choice) if source.is_archive else layers_in(source, files_beside(path, source), choice)
    if not layers:
        raise InputError(f"{source.name} holds no layer of shapes. {_FORMATS}")
    names = _chosen(list(layers), choice, source)
    first, *others = (layer_of(layers[name](), choice, role_named(name) if len(layers) > 1 else None) for name in names)
    if others:
        features = [*first.features, *(f for layer in others for f in layer.converted(first.likely_crs))]
        first = replace(first, origin=source.name, features=features)
    if not first.features and not _is_json(source):
        raise InputError(f"{first.origin} holds no shapes, and links to other files are not followed. {_FORMATS}")
    return first


def is_binary_layer(source: Source) -> bool:
    return source.data.startswith((geopackage.MAGIC, shapefiles.MAGIC, FLATGEOBUF)) and source.suffix != ".shx"


def is_table_of_shapes(path: Path) -> bool:
    return holds_wkt(read_source(path))


def layers_in(source: Source, companions: Mapping[str, Source], choice: LayerOptions) -> Layers:
    if source.data.startswith(geopackage.MAGIC):
        return geopackage.geopackage_layers(source, choice)
    if source.data.startswith(shapefiles.MAGIC) and source.suffix != ".shx":
        return {source.stem: partial(shapefiles.read_shapefile, source, companions, choice)}
    if source.data.startswith(FLATGEOBUF):
        return {source.stem: partial(read_flatgeobuf, source, choice)}
    if is_parquet(source):
        return {source.stem: partial(read_geoparquet, source, choice)}
    refuse_foreign(source)
    if source.suffix in shapefiles.COMPANIONS:
        raise InputError(f"{source.name} is only a part of a Shapefile. Give the .shp file, or a zip file of them all.")
    if _is_xml(source):
        return {choice.layer or source.stem: partial(read_kml, source, choice)}  # it finds the folder itself
    if not _is_json(source) and holds_wkt(source):
        return {source.stem: partial(read_wkt, source, choice)}
    if _is_json(source) or source.suffix.endswith("json"):
        return {source.stem: partial(read_geojson, source, choice)}
    raise InputError(f"{source.name} {'is in no known format' if source.data else 'is empty'}. {_FORMATS}")


def _in_archive(archive: Source, choice: LayerOptions) -> Layers:
    inside, layers = members(archive), Layers()
    vectors = [
        each
        for each in inside
        if each.suffix in _SUFFIXES or (each.suffix in (".csv", ".tsv", ".txt") and holds_wkt(each))
    ]
    for member in vectors:
        own = replace(choice, layer=None) if vectors[1:] else choice
        for name, read in layers_in(member, members_beside(member, inside), own).items():
            layers[f"{member.name.removeprefix(archive.name + '/')}/{name}" if name in layers else name] = read
    return layers


def members_beside(member: Source, inside: Sequence[Source]) -> dict[str, Source]:
    """The other parts of a Shapefile in an archive."""
    if not member.data.startswith(shapefiles.MAGIC):
        return {}
    stem = member.name.lower().removesuffix(member.suffix)
    return {each.suffix: each for each in inside if each.name.lower() == stem + each.suffix}


def files_beside(path: Path, source: Source) -> dict[str, Source]:
    """The other parts of a Shapefile."""
    journal = path.with_name(f"{path.name}-wal")
    if source.data.startswith(geopackage.MAGIC) and journal.is_file() and journal.stat().st_size:
        raise InputError(f"{path} has changes that are still in {journal.name}. Close the program that has it open.")
    if not source.data.startswith(shapefiles.MAGIC):
        return {}
    files = [path.with_suffix(each) for suffix in shapefiles.COMPANIONS for each in (suffix.upper(), suffix)]
    return {file.suffix.lower(): read_source(file) for file in files if file.is_file()}


def _chosen(names: Sequence[str], choice: LayerOptions, source: Source) -> Sequence[str]:
    """Layers that are named for roles, such as "obstacles" and "gates", are read together."""
    if choice.role and (own := [name for name in names if role_named(name) == choice.role]):
        return own
    if choice.layer and (named := [name for name in names if name.lower() == choice.layer.lower()]):
        return named[:1]
    if choice.layer and not choice.role:
        raise InputError(f"{source.name} has no layer {choice.layer!r}. Give --layer one of {listed(names, 20)}.")
    if len(names) == 1:
        return names
    if all(map(role_named, names)):
        log.info(f"{source.name}: took the roles from the names of the layers {listed(names)}")
        return names
    cure = f"Name one of them {choice.role}s, or choose" if choice.role else "Choose"
    raise InputError(f"{source.name} has the layers {listed(names, 20)}. {cure} one with --layer.")


def _is_json(source: Source) -> bool:
    return bool(re.match(rb"[\s\x1e]*[\[{]", source.head))


def _is_xml(source: Source) -> bool:
    return source.head.lstrip().startswith(b"<")
