"""Reads a layer of shapes from a vector file, by detecting its format and choosing among its layers."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import join_with_and, log
from ray_hodge.domain.plans.features import Layer
from ray_hodge.formats.domains import geopackage, shapefiles
from ray_hodge.formats.domains.columnar import FLATGEOBUF, read_flatgeobuf, read_geoparquet
from ray_hodge.formats.domains.geojson import read_geojson
from ray_hodge.formats.domains.kml import read_kml
from ray_hodge.formats.domains.records import LayerOptions, Layers, layer_from_records, role_named
from ray_hodge.formats.domains.wkt import holds_wkt, read_wkt
from ray_hodge.formats.sources import Source, read_source, unpack_members
from ray_hodge.formats.tables.parquet import is_parquet
from ray_hodge.formats.unsupported_formats import refuse_foreign

# The members of an archive that are read as shapes. A text file is read only if it holds WKT.
_VECTOR_SUFFIXES = (".shp", ".gpkg", ".kml", ".geojson", ".json", ".wkt", ".fgb", ".parquet", ".geoparquet")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")

_ADVICE = (
    "Give GeoJSON, a GeoPackage, a Shapefile, GeoParquet, FlatGeobuf, KML or WKT; the domain comes before the tracks."
)


def read_layer(path: Path, options: LayerOptions | None = None) -> Layer:
    """Read the features of a vector file or archive in any supported format, merging its chosen layers into one."""
    options = options or LayerOptions()
    source = read_source(path)
    if source.is_archive:
        readers = _layers_in_archive(source, options)
    else:
        readers = layer_readers(source, read_companion_files(path, source), options)
    if not readers:
        raise InputError(f"{source.name} holds no layer of shapes. {_ADVICE}")

    layers = []
    for name in _choose_layers(list(readers), options, source):
        default_role = role_named(name) if len(readers) > 1 else None
        layers.append(layer_from_records(readers[name](), options, default_role))

    layer = _merge_layers(layers, source.name)
    if not layer.features and not _is_json(source):
        raise InputError(f"{layer.origin} holds no shapes, and links to other files are not followed. {_ADVICE}")
    return layer


def _merge_layers(layers: Sequence[Layer], origin: str) -> Layer:
    """Merge layers of features into one, in the coordinate system of the first."""
    first, *others = layers
    if not others:
        return first
    features = list(first.features)
    for layer in others:
        features.extend(layer.features_in_crs(first.likely_crs))
    return replace(first, origin=origin, features=features)


def is_binary_layer(source: Source) -> bool:
    """Tell whether a file is a GeoPackage, a FlatGeobuf or the main file of a Shapefile."""
    return source.data.startswith((geopackage.MAGIC, shapefiles.MAGIC, FLATGEOBUF)) and source.suffix != ".shx"


def is_table_of_shapes(path: Path) -> bool:
    """Tell whether a text file holds shapes in well-known text (WKT)."""
    return holds_wkt(read_source(path))


def layer_readers(source: Source, companions: Mapping[str, Source], options: LayerOptions) -> Layers:
    """Detect a vector file's format from its content, and list its layers by name, each as a function that reads it.

    `companions` are the other files of a Shapefile, by suffix.
    """
    if source.data.startswith(geopackage.MAGIC):
        return geopackage.geopackage_layers(source, options)
    if source.data.startswith(shapefiles.MAGIC) and source.suffix != ".shx":  # the index starts in the same way
        return {source.stem: partial(shapefiles.read_shapefile, source, companions, options)}
    if source.data.startswith(FLATGEOBUF):
        return {source.stem: partial(read_flatgeobuf, source, options)}
    if is_parquet(source):
        return {source.stem: partial(read_geoparquet, source, options)}

    refuse_foreign(source)
    if source.suffix in shapefiles.COMPANIONS:
        raise InputError(f"{source.name} is only a part of a Shapefile. Give the .shp file, or a zip file of them all.")

    if _is_xml(source):
        return {options.layer or source.stem: partial(read_kml, source, options)}  # it finds the folder itself
    if not _is_json(source) and holds_wkt(source):
        return {source.stem: partial(read_wkt, source, options)}
    if _is_json(source) or source.suffix.endswith("json"):
        return {source.stem: partial(read_geojson, source, options)}

    fault = "is in no known format" if source.data else "is empty"
    raise InputError(f"{source.name} {fault}. {_ADVICE}")


def _layers_in_archive(archive: Source, options: LayerOptions) -> Layers:
    """List the layers of all vector files in an archive. A name that is taken gets its file's path as a prefix."""
    all_members = unpack_members(archive)
    vector_files = [member for member in all_members if _is_vector_file(member)]
    if len(vector_files) > 1:  # then --layer chooses among the files' layers, and is no folder inside a KML file
        options = replace(options, layer=None)

    layers: Layers = {}
    for member in vector_files:
        companions = find_companion_members(member, all_members)
        for name, read in layer_readers(member, companions, options).items():
            if name in layers:
                path_in_archive = member.name.removeprefix(archive.name + "/")
                name = f"{path_in_archive}/{name}"
            layers[name] = read
    return layers


def _is_vector_file(member: Source) -> bool:
    return member.suffix in _VECTOR_SUFFIXES or (member.suffix in _TEXT_SUFFIXES and holds_wkt(member))


def find_companion_members(member: Source, inside: Sequence[Source]) -> dict[str, Source]:
    """Find a Shapefile's companion files, such as its .dbf and .prj, in its archive. Any other format has none."""
    if not member.data.startswith(shapefiles.MAGIC):
        return {}
    stem = member.name.lower().removesuffix(member.suffix)
    return {other.suffix: other for other in inside if other.name.lower() == stem + other.suffix}


def read_companion_files(path: Path, source: Source) -> dict[str, Source]:
    """Read the companion files that lie beside a Shapefile on the disk, by suffix. Any other format has none.

    A GeoPackage is refused if a write-ahead log beside it still holds changes.
    """
    wal_file = path.with_name(f"{path.name}-wal")
    if source.data.startswith(geopackage.MAGIC) and wal_file.is_file() and wal_file.stat().st_size:
        raise InputError(f"{path} has changes that are still in {wal_file.name}. Close the program that has it open.")
    if not source.data.startswith(shapefiles.MAGIC):
        return {}

    companions = {}
    for suffix in shapefiles.COMPANIONS:
        for file in (path.with_suffix(suffix.upper()), path.with_suffix(suffix)):
            if file.is_file():
                companions[suffix] = read_source(file)
    return companions


def _choose_layers(names: Sequence[str], options: LayerOptions, source: Source) -> Sequence[str]:
    """Choose which of a file's layers to read, or raise an error that asks the user to choose.

    Layers that are named for roles, such as "obstacles" and "gates", are read together.
    """
    if options.role:
        named_for_role = [name for name in names if role_named(name) == options.role]
        if named_for_role:
            return named_for_role

    if options.layer:
        for name in names:
            if name.lower() == options.layer.lower():
                return [name]
        if not options.role:
            raise InputError(
                f"{source.name} has no layer {options.layer!r}. Give --layer one of {join_with_and(names, 20)}."
            )

    if len(names) == 1:
        return names
    if all(map(role_named, names)):
        log.info(f"{source.name}: took the roles from the names of the layers {join_with_and(names)}")
        return names
    advice = f"Name one of them {options.role}s, or choose" if options.role else "Choose"
    raise InputError(f"{source.name} has the layers {join_with_and(names, 20)}. {advice} one with --layer.")


def _is_json(source: Source) -> bool:
    return bool(re.match(rb"[\s\x1e]*[\[{]", source.head))


def _is_xml(source: Source) -> bool:
    return source.head.lstrip().startswith(b"<")
