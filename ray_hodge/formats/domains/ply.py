"""Reads surface meshes from PLY files, in text or binary.

The header declares *elements*, such as vertex and face, each with a count of rows and with *properties*. A property is
one number, or a list of numbers that starts with its length. The body then has the rows of each element in turn.
Elements and properties other than the points and faces are skipped.
"""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ray_hodge.base.arrays import Floats, Lines, offsets_of
from ray_hodge.base.errors import InputError
from ray_hodge.formats.sources import read_source
from ray_hodge.formats.text import read_utf8

# From PLY's names to NumPy's. Names such as int32 are the same in both.
_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
}
_TYPE_NAME = re.compile(rf"{'|'.join(_TYPES)}|u?int(8|16|32|64)|float(32|64)")
_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}

_HEAD_BYTES = 100_000  # in which a binary file says that it is one
_MAX_COUNT_DIGITS = 11
_MAX_NODE = 2.0**62  # node numbers are clipped to this, so that they fit in 64 bits


class _Property(NamedTuple):
    """One column that a PLY mesh file declares for its vertices or faces, with a number or a list in each row."""

    name: str
    length_type: np.dtype[Any] | None  # None if it is no list
    value_type: np.dtype[Any]


class _Element(NamedTuple):
    """A table of rows that a PLY header declares, such as the vertices or the faces."""

    name: str
    row_count: int
    properties: list[_Property]


def read_ply(path: Path) -> tuple[Floats, Lines]:
    """Read a mesh from a PLY file, and return its points and the node numbers of each face."""
    data = read_source(path).data
    if b"format binary" not in data[:_HEAD_BYTES]:
        data = b"\n".join([*read_utf8(path).splitlines(), b""])  # in UTF-8, with one kind of line end

    header_end = re.search(rb"^end_header[ \t]*\r?\n", data, re.MULTILINE) if data.startswith(b"ply") else None
    if not header_end:
        raise InputError(f"{path} is no PLY file, as it has no header from ply to end_header. Export it again.")
    is_text, elements = _parse_header(path, data[: header_end.start()].decode(errors="replace"))
    values = _read_body(path, data[header_end.end() :], is_text, elements)

    vertex = values.get("vertex", {})
    face = values.get("face", {})
    axes = [vertex[axis] for axis in "xyz" if axis in vertex]
    corners = face.get("vertex_indices", face.get("vertex_index"))
    has_points = len(axes) >= 2 and all((axis.sizes == 1).all() for axis in axes)
    if corners is None or not has_points or (corners.points % 1).any():
        raise InputError(
            f"{path} has no vertex x, y and z, or no face vertex_indices. Give a surface, not only points."
        )

    points = np.column_stack([axis.points for axis in axes]).astype(float)
    nodes = np.clip(corners.points, -1.0, _MAX_NODE).astype(np.int64)
    return points, Lines(nodes, corners.offsets)


def _parse_header(path: Path, text: str) -> tuple[bool, list[_Element]]:
    """Parse the header of a PLY file, and return whether the body is text, and the elements that it declares."""
    encoding = "ascii"
    elements: list[_Element] = []
    is_type = _TYPE_NAME.fullmatch

    for number, line in enumerate(text.split("\n"), 1):
        match line.split():
            case [] | ["ply"] | ["comment" | "obj_info", *_]:
                pass
            case ["format", name, _] if name in _BYTE_ORDERS:
                encoding = name
            case ["element", name, count] if count.isdecimal() and len(count) <= _MAX_COUNT_DIGITS:
                elements.append(_Element(name, int(count), []))
            case ["property", "list", length, value, name] if elements and is_type(length) and is_type(value):
                elements[-1].properties.append(_Property(name, _dtype(length, encoding), _dtype(value, encoding)))
            case ["property", value, name] if elements and is_type(value):
                elements[-1].properties.append(_Property(name, None, _dtype(value, encoding)))
            case _:
                raise InputError(f"{path}, line {number}: {line.strip()[:60]!r} is no PLY header line. Correct it.")
    return encoding == "ascii", elements


def _dtype(type_name: str, encoding: str) -> np.dtype[Any]:
    """Return the NumPy type with which to read a PLY type. In a text file, every number is read as a double."""
    numpy_name = "f8" if encoding == "ascii" else _TYPES.get(type_name, type_name)
    return np.dtype(numpy_name).newbyteorder(_BYTE_ORDERS[encoding])  # type: ignore[arg-type]


def _read_body(path: Path, body: bytes, is_text: bool, elements: list[_Element]) -> dict[str, dict[str, Lines]]:
    """Read the body of a PLY file, and return its values by element and then by property."""
    values = {}
    start = 0
    section = "body"  # what is being read, for the message
    try:
        if is_text:  # it becomes doubles, and is then read like binary
            body = np.array(body.split(), float).tobytes()
        for element in elements:
            section = element.name
            values[element.name], start = _read_element(body, start, element)
    except (OverflowError, ValueError):
        raise InputError(
            f"{path}: its {section} data is cut short, or does not fit the header. Export it again."
        ) from None
    return values


def _read_element(body: bytes, start: int, element: _Element) -> tuple[dict[str, Lines], int]:
    """Read all rows of one PLY element, and return each property's values and the offset of the next element.

    A run of rows whose lists have the same lengths is read as one array.
    """
    runs: dict[str, list[Any]] = {prop.name: [np.empty((0, 1))] for prop in element.properties}
    rows_left = element.row_count
    window = rows_left  # the most rows to try at once. It follows the last run, so that short runs stay cheap
    while rows_left and element.properties:
        rows = _read_run(body, start, element.properties, min(rows_left, window))
        for name, property_runs in runs.items():
            property_runs.append(rows[name])
        start += rows.nbytes
        rows_left -= len(rows)
        window = 2 * len(rows)
    return {name: _join_runs(property_runs) for name, property_runs in runs.items()}, start


def _read_run(body: bytes, start: int, properties: list[_Property], max_rows: int) -> Any:
    """Read a run of equally long rows from a PLY mesh file as one array, such as faces that are all triangles.

    The run lasts for as long as the rows' lists are as long as the first row's.
    """
    fields: list[Any] = []
    row_bytes = 0
    for name, length_type, value_type in properties:
        length = 1
        if length_type is not None:
            length = int(np.frombuffer(body, length_type, count=1, offset=start + row_bytes)[0])
            fields.append((f"length of {name}", length_type))
        fields.append((name, value_type, (length,)))
        row_bytes = np.dtype(fields).itemsize

    # At least one row is asked for, so that a body that is cut short raises an error.
    rows_that_fit = (len(body) - start) // row_bytes
    rows = np.frombuffer(body, fields, count=max(1, min(max_rows, rows_that_fit)), offset=start)

    for name, length_type, _ in properties:
        if length_type is not None:
            lengths = rows[f"length of {name}"]
            first_different = (lengths != lengths[0]).argmax()  # 0 if all are alike
            if first_different:
                rows = rows[:first_different]
    return rows


def _join_runs(runs: list[Any]) -> Lines:
    """Join the runs of rows that were read from a PLY file, such as triangles and then quads, into one ragged list."""
    widths = [run.shape[1] for run in runs]
    row_counts = [len(run) for run in runs]
    values = np.concatenate([run.ravel() for run in runs])
    return Lines(values, offsets_of(np.repeat(widths, row_counts)))
