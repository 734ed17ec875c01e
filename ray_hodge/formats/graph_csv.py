"""Tables of sensors, of landmarks, of edges, and of flows on edges."""

import csv
import re
import zipfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, listed, log, muted
from ray_hodge.formats.decisions import tell
from ray_hodge.formats.results.trip_files import cell
from ray_hodge.formats.sources import STDIN, members, read_source
from ray_hodge.formats.tables.header import key_of, words_of
from ray_hodge.formats.tables.numbers import numbers_in
from ray_hodge.formats.tables.opening import open_table
from ray_hodge.formats.tables.remarks import without_remarks
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.tracks.columns import known_names
from ray_hodge.formats.tracks.reading import is_table
from ray_hodge.formats.writing import replacing

Lookup = Callable[[NDArray[np.str_]], Ints]  # from ids to nodes, or to numbers below 0
_IDS = ("id",), ("sensor",), ("node",), ("sensorid",), ("nodeid",), ("name",)
_AXES: tuple[tuple[str, str], ...]
_AXES = ("x", "y"), ("lon", "lat"), ("longitude", "latitude"), ("lng", "lat"), ("long", "lat"), ("easting", "northing")
_AXES += (("stoplon", "stoplat"),)  # of GTFS
_ENDS = ("source", "target"), ("from", "to")
_NODES_FILE, _EDGES_FILE = (
    re.compile(rf"(?i)({words})[^/]*\.(csv|tsv|txt)(\.gz)?$") for words in ("vert|node|sensor", "edge|link")
)
_TOTAL = r"(?i)^(grand |sub-?)?(totals?|totale|totaal|sum|summe|gesamt|average|mean):?$"
_KNOWN = {name for names in (*_IDS, *_AXES, *_ENDS, ("flow",)) for name in names}


def read_sensors(path: Path) -> tuple[NDArray[Any], Floats, bool]:
    """Ids, positions, and whether those are longitudes and latitudes."""
    cure = "A CSV domain lists sensors: name the columns id, and x and y or lon and lat."
    table = _table(path, _NODES_FILE)
    if not table.has_header and len(table.header) >= 3:
        table = _headed(table, {0: "id", 1: "x", 2: "y"})
    return _named_points(_with_usual_names(table), _IDS, "sensor", cure)


def _with_usual_names(table: Table) -> Table:
    """Take the only names that end in "id", or that have the word x or y, for those columns."""
    keys = list(map(key_of, table.header))
    names = list(table.header)
    meant = {}
    if not any(key in keys for (key,) in _IDS):
        meant["id"] = [at for at, key in enumerate(keys) if key.endswith("id")]
    if not any(first in keys and second in keys for first, second in _AXES):
        meant |= {axis: [at for at, name in enumerate(names) if axis in words_of(name)] for axis in "xy"}
    for role, columns in meant.items():
        if len(columns) == 1:
            log.info(f"{table.name}: took {names[columns[0]]} for {role}")
            names[columns[0]] = role
    return replace(table, header=names)


def read_places(path: Path, name_column: str | None = None) -> tuple[NDArray[Any], Floats, bool]:
    return places_in(open_table(read_source(path), _KNOWN, {}), name_column)


def places_in(table: Table, name_column: str | None = None) -> tuple[NDArray[Any], Floats, bool]:
    """The names and positions of places, and whether those are longitudes and latitudes. Nameless rows are left out."""
    usual = "name", "stopname", "stationname", "placename", "landmark", "place", "label", "title", "id"
    names = [(key_of(name),) for name in ([name_column] if name_column else usual)]
    cure = "Name the columns name, and x and y or lon and lat."
    is_nameless = table.labels(_choose(table, names, cure)[0]).is_null()
    if is_nameless.any():
        log.warning(f"{table.name}: passed over {counted(int(is_nameless.sum()), 'row')} with no name")
        table = replace(table, cells=table.cells.filter(~is_nameless))
    return _named_points(table, names, "place", cure)


def _named_points(
    table: Table, names: Sequence[Sequence[str]], row: str, cure: str
) -> tuple[NDArray[Any], Floats, bool]:
    (name,), axes = _choose(table, names, cure), _choose(table, _AXES, cure)
    table, in_degrees = _data(table, [name, *axes], axes, row), "lat" in key_of(table.header[axes[1]])
    if (is_total := table.texts(name).str.contains(_TOTAL).fill_null(False)).any():
        log.warning(f"{table.where(int(is_total.arg_true()[0]))}: passed over a row of totals")
        table = replace(table, cells=table.cells.filter(~is_total))
    return _ids(table, name), _numbers(table, axes, in_degrees), in_degrees


def read_edges(path: Path, lookup: Lookup) -> Ints:
    table = _table(path, _EDGES_FILE)
    if not table.has_header:
        known = [(lookup(table.labels(at).to_numpy().astype(str)) >= 0).mean() for at in range(len(table.header))]
        has_ids = len(known) > 2 and table.labels(0).is_unique().all() and known[2] >= known[0]
        table = _headed(table, {int(has_ids): "source", has_ids + 1: "target"})
    ends = _choose(table, _ENDS, "Name the columns source and target.")
    return _nodes(_data(table, ends, [], "edge"), ends, lookup)


def is_graph_archive(path: Path) -> bool:
    """Whether a zip file holds a table of nodes and one of edges."""
    with suppress(OSError, ValueError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return all(any(map(kind.search, archive.namelist())) for kind in (_NODES_FILE, _EDGES_FILE))
    return False


def _table(path: Path, member: re.Pattern[str]) -> Table:
    """The table in a file, or in the member of an archive that has such a name."""
    if (source := read_source(path)).is_archive:
        inside = members(source)
        if len(found := [each for each in inside if member.search(each.name)] or inside) != 1:
            raise InputError(f"{path} holds {counted(len(found), 'file')} that may be meant. Unpack it, and give one.")
        source = found[0]
    return open_table(source, _KNOWN, {})


def _headed(table: Table, names: Mapping[int, str]) -> Table:
    said = listed([f"{at + 1} for {name}" for at, name in names.items()])
    log.warning(f"{table.name}: with no header, took the columns {said}. A header can name others")
    return replace(table, header=[names.get(at, name) for at, name in enumerate(table.header)])


def is_tracks(path: Path, hints: Mapping[str, Any]) -> bool:
    """Whether a path holds tracks, and not a flow. Standard input, which cannot be read twice, does."""
    if path.is_dir() or str(path) == STDIN or any(option.endswith("_column") for option in hints):
        return True
    if not is_table(source := read_source(path)):
        return True
    with muted():
        names = set(map(key_of, open_table(source, _KNOWN | known_names(hints), hints).header))
    is_flow = "flow" in names or names >= {"source", "target"}
    return "track" in names or (not is_flow and bool(names & known_names(hints)))


def read_flow(path: Path, lookup: Lookup) -> tuple[Ints, Floats]:
    table = open_table(read_source(path), _KNOWN, {})
    cure = "Name the columns source, target and flow; or give tracks."
    columns = _choose(table, [(*ends, "flow") for ends in _ENDS], cure)
    table = _data(table, columns, columns[2:], "edge")
    return _nodes(table, columns[:2], lookup), _numbers(table, columns[2:])[:, 0]


def _choose(table: Table, choices: Sequence[Sequence[str]], cure: str) -> list[int]:
    """The first of these sets of columns that the table has."""
    exact = [name.lower() for name in table.header]
    header = [name if key_of(name) in exact else key_of(name) for name in exact]
    wanted = max(choices, key=lambda names: sum(name in header for name in names) / len(names))
    if missing := [name for name in wanted if name not in header]:
        raise table.lacks(listed(missing), cure)
    if twice := [name for name in wanted if header.count(name) > 1]:
        raise InputError(f"{table.locate(-1)}: two columns are named {twice[0]}. Rename one.")
    return [header.index(name) for name in wanted]


def _data(table: Table, needed: list[int], numeric: list[int], row: str) -> Table:
    table, dropped = without_remarks(table, needed, numeric)
    if dropped:
        log.warning(f"{table.name}: passed over {counted(sum(dropped.values()), 'row')} ({listed(list(dropped))})")
    if not len(table):
        raise InputError(f"{table.name} has a header but no rows. Add one for each {row}.")
    return table


def _ids(table: Table, column: int) -> NDArray[Any]:
    ids = table.labels(column)
    table.refuse(column, ids.is_null(), "", f"Give every row its {table.header[column]}.")
    return ids.to_numpy()


def _numbers(table: Table, columns: list[int], are_degrees: bool = False) -> Floats:
    found = numbers_in(table, columns, are_degrees)
    tell(table.decisions)
    for column, numbers in zip(columns, found, strict=True):
        table.refuse(column, numbers.is_null(), "is no number", "Write a number, or remove the row.")
    return np.column_stack(found)


def _nodes(table: Table, ends: list[int], lookup: Lookup) -> Ints:
    ids = np.column_stack([_ids(table, column).astype(str) for column in ends])
    nodes = lookup(ids.ravel()).reshape(-1, 2)
    if (nodes < 0).any():
        row, end = np.argwhere(nodes < 0)[0]
        raise InputError(f"{table.where(int(row))}: the network has no node {str(ids[row, end])!r}. Check the id.")
    return nodes


def write_edge_values(path: Path, ends: NDArray[Any], values: Mapping[str, Floats]) -> None:
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["source", "target", *values])
        writer.writerows(
            zip(*(map(cell, map(str, ids)) for ids in ends.T), *(v.tolist() for v in values.values()), strict=True)
        )
