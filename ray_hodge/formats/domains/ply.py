"""PLY meshes, as text or binary. Elements and properties other than the points and faces are skipped."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Floats, Lines, offsets_of
from ray_hodge.base.errors import InputError
from ray_hodge.formats.sources import read_source
from ray_hodge.formats.text import read_utf8

_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4", "float": "f4"}
_TYPES |= {"double": "f8"}
_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
Property = tuple[str, np.dtype[Any] | None, np.dtype[Any]]  # its name, the type of a list's length, and its own type


def read_ply(path: Path) -> tuple[Floats, Lines]:
    data = read_source(path).data
    if b"format binary" not in data[:100_000]:
        data = b"\n".join([*read_utf8(path).splitlines(), b""])
    if not data.startswith(b"ply") or not (end := re.search(rb"^end_header[ \t]*\r?\n", data, re.MULTILINE)):
        raise InputError(f"{path} is no PLY file, as it has no header from ply to end_header. Export it again.")
    is_text, elements = _header(path, data[: end.start()].decode(errors="replace"))

    found, start, name = {}, 0, "body"
    try:
        # Text becomes doubles, and is then read like binary.
        body = np.array(data[end.end() :].split(), float).tobytes() if is_text else data[end.end() :]
        for name, count, properties in elements:
            found[name], start = _element(body, start, count, properties)
    except (OverflowError, ValueError):
        raise InputError(
            f"{path}: its {name} data is cut short, or does not fit the header. Export it again."
        ) from None
    vertex, face = found.get("vertex", {}), found.get("face", {})
    corners = face.get("vertex_indices", face.get("vertex_index"))
    axes = [vertex[axis] for axis in "xyz" if axis in vertex]
    if corners is None or len(axes) < 2 or any((axis.sizes != 1).any() for axis in axes) or (corners.points % 1).any():
        raise InputError(
            f"{path} has no vertex x, y and z, or no face vertex_indices. Give a surface, not only points."
        )
    points = np.column_stack([axis.points for axis in axes]).astype(float)
    return points, Lines(np.clip(corners.points, -1.0, 2.0**62).astype(np.int64), corners.offsets)


def _header(path: Path, text: str) -> tuple[bool, list[tuple[str, int, list[Property]]]]:
    form = "ascii"
    elements: list[tuple[str, int, list[Property]]] = []

    def dtype(name: str) -> np.dtype[Any]:
        return np.dtype("f8" if form == "ascii" else _TYPES.get(name, name)).newbyteorder(_ORDERS[form])  # type: ignore[arg-type]

    known = re.compile(rf"{'|'.join(_TYPES)}|u?int(8|16|32|64)|float(32|64)").fullmatch
    for number, line in enumerate(text.split("\n"), 1):
        match line.split():
            case [] | ["ply"] | ["comment" | "obj_info", *_]:
                pass
            case ["format", kind, _] if kind in _ORDERS:
                form = kind
            case ["element", name, count] if count.isdecimal() and len(count) < 12:
                elements.append((name, int(count), []))
            case ["property", "list", length, kind, name] if elements and known(length) and known(kind):
                elements[-1][2].append((name, dtype(length), dtype(kind)))
            case ["property", kind, name] if elements and known(kind):
                elements[-1][2].append((name, None, dtype(kind)))
            case _:
                raise InputError(f"{path}, line {number}: {line.strip()[:60]!r} is no PLY header line. Correct it.")
    return form == "ascii", elements


def _element(body: bytes, start: int, count: int, properties: list[Property]) -> tuple[dict[str, Lines], int]:
    """Each property's values by row, and where the next element starts. Rows of one shape are read together."""
    runs: dict[str, list[Any]] = {name: [np.empty((0, 1))] for name, _, _ in properties}
    window = count
    while count and properties:
        fields: list[Any] = []
        at = start
        for name, length, kind in properties:
            size = 1 if length is None else int(np.frombuffer(body, length, 1, at)[0])
            fields += [] if length is None else [(f"length of {name}", length)]
            fields.append((name, kind, (size,)))
            at = start + np.dtype(fields).itemsize
        rows = np.frombuffer(body, fields, max(1, min(count, window, (len(body) - start) // (at - start))), start)
        for name in (name for name, length, _ in properties if length is not None):
            lengths = rows[f"length of {name}"]
            rows = rows[: (lengths != lengths[0]).argmax() or None]
        for name, parts in runs.items():
            parts.append(rows[name])
        start, count, window = start + rows.nbytes, count - len(rows), 2 * len(rows)

    def joined(parts: list[Any]) -> Lines:
        sizes = np.repeat([part.shape[1] for part in parts], [len(part) for part in parts])
        return Lines(np.concatenate([part.ravel() for part in parts]), offsets_of(sizes))

    return {name: joined(parts) for name, parts in runs.items()}, start
