"""Surface meshes in OFF, OBJ, PLY and .npz, as points and polygons.

meshio is not used, as it refuses ordinary files of each kind: OFF with quadrilaterals, OBJ with more normals than
points, and PLY with `vertex_index` or texture coordinates.
"""

import io
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Floats, Lines, offsets_of
from ray_hodge.base.errors import InputError
from ray_hodge.formats.domains.ply import read_ply
from ray_hodge.formats.sources import MAX_BYTES, read_source
from ray_hodge.formats.text import read_utf8

MESH_SUFFIXES = ".off", ".obj", ".ply", ".npz"


def mesh_suffix(path: Path) -> str | None:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return suffix if suffix in MESH_SUFFIXES else None


def read_mesh(path: Path) -> tuple[Floats, Lines]:
    match mesh_suffix(path):
        case ".npz":
            arrays = read_arrays(path, "points", "faces")
            return mesh_from(arrays["points"], arrays["faces"], str(path))
        case ".ply":
            return read_ply(path)
        case suffix:
            numbered = enumerate(read_utf8(path).decode().splitlines(), 1)
            rows = [(number, words) for number, line in numbered if (words := line.partition("#")[0].split())]
            return (_parse_off if suffix == ".off" else _parse_obj)(path, rows)


def read_arrays(path: Path, *needed: str) -> dict[str, Any]:
    data = io.BytesIO(read_source(path).data)
    try:
        if sum(member.file_size for member in zipfile.ZipFile(data).infolist()) > MAX_BYTES:
            raise InputError(f"{path} holds more than {MAX_BYTES // 2**30} GiB. Use a smaller mesh.")
        data.seek(0)
        with np.load(data, allow_pickle=False) as arrays:
            if missing := [name for name in needed if name not in arrays]:
                raise InputError(f"{path} has no array {missing[0]!r}. Save it with {' and '.join(needed)}.")
            return {name: arrays[name] for name in (*needed, "edges") if name in arrays}
    except InputError:
        raise
    except (EOFError, MemoryError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be read ({error}). Save plain arrays with numpy.savez.") from None


def mesh_from(points: Any, faces: Any, origin: str) -> tuple[Floats, Lines]:
    """Check a mesh that is given as an array of points, and an array or lists of faces."""
    try:
        places = np.asarray(points, float)
        if places.ndim != 2 or places.shape[1] not in (2, 3):
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(f"{origin}: `points` must be numbers, in 2 or 3 columns.") from None
    return places, polygons_from(faces, origin)


def polygons_from(faces: Any, origin: str) -> Lines:
    try:
        if isinstance(faces, np.ndarray) and faces.ndim == 2:
            corners, sizes = faces.ravel(), np.full(len(faces), faces.shape[1])
        else:
            corners, sizes = np.concatenate([[], *faces]), np.array([len(face) for face in faces], np.int64)
        if corners.dtype.kind not in "iu" and (corners % 1 != 0).any():
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(f"{origin}: `faces` must be rows of node numbers.") from None
    return Lines(corners.astype(np.int64), offsets_of(sizes))


def _numbers(path: Path, number: int, words: list[str], kind: Any, count: int) -> list[Any]:
    try:
        values = [kind(word) for word in words[:count]]
        if len(values) == count and not (kind is int and max(map(abs, values), default=0) > 2**62):
            return values
    except ValueError:
        pass
    wanted = "whole numbers" if kind is int else "numbers"
    raise InputError(f"{path}, line {number}: expected {count} {wanted}, not {' '.join(words)[:60]!r}. Correct it.")


def _parse_off(path: Path, rows: list[tuple[int, list[str]]]) -> tuple[Floats, Lines]:
    if not rows or not re.fullmatch(r"(ST)?C?N?OFF", rows[0][1][0]):
        raise InputError(f"{path} is no OFF file, as it does not start with OFF. Export it again, as text.")
    rows = [(rows[0][0], rows[0][1][1:]), *rows[1:]] if rows[0][1][1:] or not rows[1:] else rows[1:]
    nodes, faces = _numbers(path, *rows[0], int, 2)
    if min(nodes, faces) < 0 or len(rows) != 1 + nodes + faces:
        raise InputError(
            f"{path}, line {rows[0][0]}: it promises {nodes:,} nodes and {faces:,} faces, but {len(rows) - 1:,} lines "
            "follow. Export it again."
        )
    points = [_numbers(path, *row, float, 3) for row in rows[1 : 1 + nodes]]
    polygons = [
        _numbers(path, n, words[1:], int, _numbers(path, n, words, int, 1)[0]) for n, words in rows[1 + nodes :]
    ]
    return np.reshape(points, (-1, 3)), polygons_from(polygons, str(path))


def _parse_obj(path: Path, rows: list[tuple[int, list[str]]]) -> tuple[Floats, Lines]:
    points: list[list[float]] = []
    polygons = []
    for number, (kind, *words) in rows:
        if kind == "v":
            points.append(_numbers(path, number, words, float, 3))
        elif kind == "f":
            corners = _numbers(path, number, [word.partition("/")[0] for word in words], int, len(words))
            polygons.append([corner + len(points) if corner < 0 else corner - 1 for corner in corners])
    return np.reshape(points, (-1, 3)), polygons_from(polygons, str(path))
