"""Reads surface meshes from OFF, OBJ, PLY and .npz files, as points and polygons.

meshio is not used, as it refuses ordinary files of each kind: OFF with quadrilaterals, OBJ with more normals than
points, and PLY with `vertex_index` or texture coordinates.
"""

import io
import re
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ray_hodge.base.arrays import Floats, Lines, offsets_of
from ray_hodge.base.errors import InputError
from ray_hodge.formats.domains.ply import read_ply
from ray_hodge.formats.sources import MAX_BYTES, read_source
from ray_hodge.formats.text import read_utf8

MESH_SUFFIXES = ".off", ".obj", ".ply", ".npz"
_MAX_INTEGER = 2**62  # well within 64 bits


class _Row(NamedTuple):
    """The words on one line of a mesh file in text, with the line's number for messages."""

    line: int
    words: list[str]


def mesh_suffix(path: Path) -> str | None:
    """Return the suffix that names a mesh file's format, ignoring any .gz, or None for any other name."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return suffix if suffix in MESH_SUFFIXES else None


def read_mesh(path: Path) -> tuple[Floats, Lines]:
    """Read a surface mesh from a file, and return its points and the node numbers of each face."""
    match mesh_suffix(path):
        case ".npz":
            arrays = read_arrays(path, "points", "faces")
            return mesh_from(arrays["points"], arrays["faces"], str(path))
        case ".ply":
            return read_ply(path)
        case ".off":
            return _parse_off(path, _read_rows(path))
        case _:
            return _parse_obj(path, _read_rows(path))


def read_arrays(path: Path, *needed: str) -> dict[str, Any]:
    """Read the named arrays of a mesh or graph from a NumPy .npz file, and also its `edges` if it has them."""
    data = io.BytesIO(read_source(path).data)
    try:
        unpacked_size = sum(member.file_size for member in zipfile.ZipFile(data).infolist())
        if unpacked_size > MAX_BYTES:
            raise InputError(f"{path} holds more than {MAX_BYTES // 2**30} GiB. Use a smaller mesh.")

        data.seek(0)
        with np.load(data, allow_pickle=False) as arrays:
            missing = [name for name in needed if name not in arrays]
            if missing:
                raise InputError(f"{path} has no array {missing[0]!r}. Save it with {' and '.join(needed)}.")
            return {name: arrays[name] for name in (*needed, "edges") if name in arrays}
    except InputError:
        raise
    except (EOFError, MemoryError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be read ({error}). Save plain arrays with numpy.savez.") from None


def mesh_from(points: Any, faces: Any, origin: str) -> tuple[Floats, Lines]:
    """Check and convert a mesh that is given as an array of points, and an array or lists of faces."""
    try:
        positions = np.asarray(points, float)
        if positions.ndim != 2 or positions.shape[1] not in (2, 3):
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(f"{origin}: `points` must be numbers, in 2 or 3 columns.") from None
    return positions, polygons_from(faces, origin)


def polygons_from(faces: Any, origin: str) -> Lines:
    """Check a mesh's faces, given as an array or as lists of node numbers, and pack them as rows of varying length."""
    try:
        if isinstance(faces, np.ndarray) and faces.ndim == 2:
            corners = faces.ravel()
            sizes = np.full(len(faces), faces.shape[1])
        else:
            corners = np.concatenate([[], *faces])
            sizes = np.array([len(face) for face in faces], np.int64)
        if corners.dtype.kind not in "iu" and (corners % 1 != 0).any():
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(f"{origin}: `faces` must be rows of node numbers.") from None
    return Lines(corners.astype(np.int64), offsets_of(sizes))


def _read_rows(path: Path) -> list[_Row]:
    """Split a mesh file in text into the words of each line, leaving out comments and blank lines."""
    rows = []
    for number, line in enumerate(read_utf8(path).decode().splitlines(), 1):
        words = line.partition("#")[0].split()
        if words:
            rows.append(_Row(number, words))
    return rows


def _parse_numbers(path: Path, line: int, words: list[str], number_type: Any, count: int) -> list[Any]:
    """Parse the first `count` words on a line of a mesh file as numbers, or raise an error that names the line."""
    try:
        values = [number_type(word) for word in words[:count]]
        is_too_large = number_type is int and max(map(abs, values), default=0) > _MAX_INTEGER
        if len(values) == count and not is_too_large:
            return values
    except ValueError:
        pass
    wanted = "whole numbers" if number_type is int else "numbers"
    raise InputError(f"{path}, line {line}: expected {count} {wanted}, not {' '.join(words)[:60]!r}. Correct it.")


def _parse_off(path: Path, rows: list[_Row]) -> tuple[Floats, Lines]:
    """Parse a mesh in the OFF format: a keyword, the counts of nodes and faces, and then a line for each of them."""
    if not rows or not re.fullmatch(r"(ST)?C?N?OFF", rows[0].words[0]):
        raise InputError(f"{path} is no OFF file, as it does not start with OFF. Export it again, as text.")

    # The counts follow the keyword, on its own line or on the next.
    first, *body = rows
    counts = _Row(first.line, first.words[1:])
    if not counts.words and body:
        counts = body.pop(0)
    node_count, face_count = _parse_numbers(path, counts.line, counts.words, int, 2)
    if min(node_count, face_count) < 0 or len(body) != node_count + face_count:
        raise InputError(
            f"{path}, line {counts.line}: it promises {node_count:,} nodes and {face_count:,} faces, "
            f"but {len(body):,} lines follow. Export it again."
        )

    points = [_parse_numbers(path, line, words, float, 3) for line, words in body[:node_count]]
    polygons = []
    for line, words in body[node_count:]:
        (corner_count,) = _parse_numbers(path, line, words, int, 1)
        polygons.append(_parse_numbers(path, line, words[1:], int, corner_count))
    return np.reshape(points, (-1, 3)), polygons_from(polygons, str(path))


def _parse_obj(path: Path, rows: list[_Row]) -> tuple[Floats, Lines]:
    """Parse the vertices and faces of a mesh in the Wavefront OBJ format, and skip everything else in it."""
    points: list[list[float]] = []
    polygons = []
    for line, (keyword, *words) in rows:
        if keyword == "v":
            points.append(_parse_numbers(path, line, words, float, 3))
        elif keyword == "f":
            # A corner is vertex/texture/normal. Vertices count from 1, or back from the latest if they are negative.
            vertices = [word.partition("/")[0] for word in words]
            corners = _parse_numbers(path, line, vertices, int, len(words))
            polygons.append([corner + len(points) if corner < 0 else corner - 1 for corner in corners])
    return np.reshape(points, (-1, 3)), polygons_from(polygons, str(path))
