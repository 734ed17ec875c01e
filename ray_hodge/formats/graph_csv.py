"""Reads tables of sensors, named places, edges and flows on edges, and writes tables of values on edges."""

import csv
import re
import zipfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, join_with_and, log, muted
from ray_hodge.formats.decisions import log_decisions
from ray_hodge.formats.results.trip_files import csv_cell
from ray_hodge.formats.sources import STDIN, read_source, unpack_members
from ray_hodge.formats.tables.header import column_key, column_words
from ray_hodge.formats.tables.numbers import read_number_columns
from ray_hodge.formats.tables.opening import open_table
from ray_hodge.formats.tables.remarks import drop_non_data_rows
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.tracks.columns import known_column_names
from ray_hodge.formats.tracks.reading import is_table
from ray_hodge.formats.writing import atomic_write

Lookup = Callable[[NDArray[np.str_]], Ints]  # from ids to nodes, or to numbers below 0

# The accepted names for a column or a pair of columns, in order of preference, as `column_key` spells them.
_ID_NAMES = (("id",), ("sensor",), ("node",), ("sensorid",), ("nodeid",), ("name",))
_AXIS_NAMES = (
    ("x", "y"),
    ("lon", "lat"),
    ("longitude", "latitude"),
    ("lng", "lat"),
    ("long", "lat"),
    ("easting", "northing"),
    ("stoplon", "stoplat"),  # of GTFS
)
_END_NAMES = (("source", "target"), ("from", "to"))
_PLACE_NAMES = ("name", "stopname", "stationname", "placename", "landmark", "place", "label", "title", "id")

# The names by which the header row is recognised.
_KNOWN_NAMES = {name for names in (*_ID_NAMES, *_AXIS_NAMES, *_END_NAMES, ("flow",)) for name in names}

# The names of the two tables in an archive that holds a graph.
_NODES_FILE = re.compile(r"(?i)(vert|node|sensor)[^/]*\.(csv|tsv|txt)(\.gz)?$")
_EDGES_FILE = re.compile(r"(?i)(edge|link)[^/]*\.(csv|tsv|txt)(\.gz)?$")

_TOTAL = r"(?i)^(grand |sub-?)?(totals?|totale|totaal|sum|summe|gesamt|average|mean):?$"


class NamedPoints(NamedTuple):
    """The names and positions of the sensors or places in a table."""

    names: NDArray[Any]
    positions: Floats
    in_degrees: bool  # whether the positions are longitudes and latitudes


def read_sensors(path: Path) -> NamedPoints:
    """Read the ids and positions of sensors from a table, or from the table of nodes in an archive."""
    advice = "A CSV domain lists sensors: name the columns id, and x and y or lon and lat."
    table = _open_graph_table(path, _NODES_FILE)
    if not table.has_header and len(table.header) >= 3:
        table = _assume_header(table, {0: "id", 1: "x", 2: "y"})
    return _read_named_points(_guess_sensor_columns(table), _ID_NAMES, "sensor", advice)


def _guess_sensor_columns(table: Table) -> Table:
    """Rename the columns of a sensor table that are likely its id, x and y, if it lacks the usual names for them.

    A column is taken if it is the only one whose name ends in "id", or has the word x or y.
    """
    keys = list(map(column_key, table.header))
    names = list(table.header)

    candidates = {}
    if not any(key in keys for (key,) in _ID_NAMES):
        candidates["id"] = [column for column, key in enumerate(keys) if key.endswith("id")]
    if not any(x_name in keys and y_name in keys for x_name, y_name in _AXIS_NAMES):
        for axis in ("x", "y"):
            candidates[axis] = [column for column, name in enumerate(names) if axis in column_words(name)]

    for role, columns in candidates.items():
        if len(columns) == 1:
            log.info(f"{table.name}: took {names[columns[0]]} for {role}")
            names[columns[0]] = role
    return replace(table, header=names)


def read_places(path: Path, name_column: str | None = None) -> NamedPoints:
    """Read the names and positions of places from a file that holds a table."""
    table = open_table(read_source(path), _KNOWN_NAMES, {})
    return places_in(table, name_column)


def places_in(table: Table, name_column: str | None = None) -> NamedPoints:
    """Read the names and positions of places from a table. Rows with no name are left out, with a warning."""
    accepted_names = [name_column] if name_column else _PLACE_NAMES
    name_choices = [(column_key(name),) for name in accepted_names]
    advice = "Name the columns name, and x and y or lon and lat."

    (column,) = _find_columns(table, name_choices, advice)
    is_nameless = table.labels(column).is_null()
    if is_nameless.any():
        log.warning(f"{table.name}: passed over {count_with_noun(int(is_nameless.sum()), 'row')} with no name")
        table = replace(table, cells=table.cells.filter(~is_nameless))
    return _read_named_points(table, name_choices, "place", advice)


def _read_named_points(table: Table, name_choices: Sequence[Sequence[str]], row_noun: str, advice: str) -> NamedPoints:
    """Read a name and a position from each row of a table, leaving out remarks and rows of totals."""
    (name_column,) = _find_columns(table, name_choices, advice)
    axes = _find_columns(table, _AXIS_NAMES, advice)
    in_degrees = "lat" in column_key(table.header[axes[1]])
    table = _keep_data_rows(table, [name_column, *axes], axes, row_noun)

    is_total = table.texts(name_column).str.contains(_TOTAL).fill_null(False)
    if is_total.any():
        first_total = int(is_total.arg_true()[0])
        log.warning(f"{table.where(first_total)}: passed over a row of totals")
        table = replace(table, cells=table.cells.filter(~is_total))

    names = _read_ids(table, name_column)
    positions = _read_numbers(table, axes, in_degrees)
    return NamedPoints(names, positions, in_degrees)


def read_edges(path: Path, lookup: Lookup) -> Ints:
    """Read a table of a graph's edges, and return the two node numbers of each edge."""
    table = _open_graph_table(path, _EDGES_FILE)
    if not table.has_header:
        source_column = 1 if _starts_with_edge_ids(table, lookup) else 0
        table = _assume_header(table, {source_column: "source", source_column + 1: "target"})

    ends = _find_columns(table, _END_NAMES, "Name the columns source and target.")
    table = _keep_data_rows(table, ends, [], "edge")
    return _read_end_nodes(table, ends, lookup)


def _starts_with_edge_ids(table: Table, lookup: Lookup) -> bool:
    """Tell whether the first column of a table of edges with no header holds the edges' own ids, and not nodes."""
    node_shares = []
    for column in range(len(table.header)):
        nodes = lookup(table.labels(column).to_numpy().astype(str))
        node_shares.append((nodes >= 0).mean())
    return len(node_shares) > 2 and table.labels(0).is_unique().all() and node_shares[2] >= node_shares[0]


def is_graph_archive(path: Path) -> bool:
    """Tell whether a file is a zip archive that holds a table of nodes and one of edges."""
    with suppress(OSError, ValueError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        return any(map(_NODES_FILE.search, names)) and any(map(_EDGES_FILE.search, names))
    return False


def _open_graph_table(path: Path, member_name: re.Pattern[str]) -> Table:
    """Open the table in a file. In an archive, open the member whose name matches a pattern, or else the only one."""
    source = read_source(path)
    if source.is_archive:
        all_members = unpack_members(source)
        candidates = [member for member in all_members if member_name.search(member.name)] or all_members
        if len(candidates) != 1:
            raise InputError(
                f"{path} holds {count_with_noun(len(candidates), 'file')} that may be meant. Unpack it, and give one."
            )
        source = candidates[0]
    return open_table(source, _KNOWN_NAMES, {})


def _assume_header(table: Table, names: Mapping[int, str]) -> Table:
    """Name some columns of a table that has no header, and warn the user of the assumption."""
    assumed = join_with_and([f"{column + 1} for {name}" for column, name in names.items()])
    log.warning(f"{table.name}: with no header, took the columns {assumed}. A header can name others")
    header = [names.get(column, name) for column, name in enumerate(table.header)]
    return replace(table, header=header)


def path_holds_tracks(path: Path, hints: Mapping[str, Any]) -> bool:
    """Tell whether an input path holds tracks, rather than a table of the traffic (flow) along each edge of a graph.

    Standard input cannot be read twice, so it is taken to hold tracks.
    """
    if path.is_dir() or str(path) == STDIN or any(option.endswith("_column") for option in hints):
        return True
    source = read_source(path)
    if not is_table(source):
        return True

    with muted():
        header = open_table(source, _KNOWN_NAMES | known_column_names(hints), hints).header
    names = set(map(column_key, header))
    if "track" in names:
        return True
    is_flow = "flow" in names or names >= {"source", "target"}
    return not is_flow and bool(names & known_column_names(hints))


def read_flow(path: Path, lookup: Lookup) -> tuple[Ints, Floats]:
    """Read a table of the traffic (flow) along a graph's edges, and return each row's two node numbers and flow."""
    table = open_table(read_source(path), _KNOWN_NAMES, {})
    choices = [(*end_names, "flow") for end_names in _END_NAMES]
    *ends, flow_column = _find_columns(table, choices, "Name the columns source, target and flow; or give tracks.")
    table = _keep_data_rows(table, [*ends, flow_column], [flow_column], "edge")

    nodes = _read_end_nodes(table, ends, lookup)
    flows = _read_numbers(table, [flow_column])[:, 0]
    return nodes, flows


def _find_columns(table: Table, choices: Sequence[Sequence[str]], advice: str) -> list[int]:
    """Find the columns that a table needs, by the first of several alternative sets of names that it has in full.

    If it has none in full, the error says what the most complete set lacks.
    """
    # A name is simplified only if that would not make it another column's name, so "x" wins over "x (ft)".
    lower_names = [name.lower() for name in table.header]
    header = [name if column_key(name) in lower_names else column_key(name) for name in lower_names]

    def share_present(names: Sequence[str]) -> float:
        return sum(name in header for name in names) / len(names)

    wanted = max(choices, key=share_present)
    missing = [name for name in wanted if name not in header]
    if missing:
        raise table.missing_column_error(join_with_and(missing), advice)
    repeated = [name for name in wanted if header.count(name) > 1]
    if repeated:
        raise InputError(f"{table.locate(-1)}: two columns are named {repeated[0]}. Rename one.")
    return [header.index(name) for name in wanted]


def _keep_data_rows(table: Table, needed: list[int], numeric: list[int], row_noun: str) -> Table:
    """Drop the rows of a table that hold no data, with a warning, and raise an error if no row is left."""
    table, dropped = drop_non_data_rows(table, needed, numeric)
    if dropped:
        log.warning(
            f"{table.name}: passed over {count_with_noun(sum(dropped.values()), 'row')} "
            f"({join_with_and(list(dropped))})"
        )
    if not len(table):
        raise InputError(f"{table.name} has a header but no rows. Add one for each {row_noun}.")
    return table


def _read_ids(table: Table, column: int) -> NDArray[Any]:
    """Read a column of ids or names, and refuse an empty cell."""
    ids = table.labels(column)
    table.refuse_bad_cells(column, ids.is_null(), "", f"Give every row its {table.header[column]}.")
    return ids.to_numpy()


def _read_numbers(table: Table, columns: list[int], are_degrees: bool = False) -> Floats:
    """Read some columns of a table as a matrix of numbers, and refuse an empty cell."""
    number_columns = read_number_columns(table, columns, are_degrees)
    log_decisions(table.decisions)
    for column, numbers in zip(columns, number_columns, strict=True):
        table.refuse_bad_cells(column, numbers.is_null(), "is no number", "Write a number, or remove the row.")
    return np.column_stack(number_columns)


def _read_end_nodes(table: Table, ends: list[int], lookup: Lookup) -> Ints:
    """Convert the ids in the two end columns of a table of edges to node numbers, and refuse an unknown id."""
    ids = np.column_stack([_read_ids(table, column).astype(str) for column in ends])
    nodes = lookup(ids.ravel()).reshape(-1, 2)
    is_unknown = nodes < 0
    if is_unknown.any():
        row, end = np.argwhere(is_unknown)[0]
        raise InputError(f"{table.where(int(row))}: the network has no node {str(ids[row, end])!r}. Check the id.")
    return nodes


def write_edge_values(path: Path, ends: NDArray[Any], values: Mapping[str, Floats]) -> None:
    """Write a CSV file with a row for each edge: the ids of its two ends, and then its named values."""
    id_columns = [map(csv_cell, map(str, ids)) for ids in ends.T]
    value_columns = [column.tolist() for column in values.values()]
    with atomic_write(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["source", "target", *values])
        writer.writerows(zip(*id_columns, *value_columns, strict=True))
