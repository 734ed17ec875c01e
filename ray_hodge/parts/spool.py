"""Values whose arrays are kept on the disk, and take memory only while they are looked at."""

import pickle
from typing import IO, Generic, TypeVar

import numpy as np

T = TypeVar("T")
_ALIGNMENT = 64  # bytes


class Spool(Generic[T]):
    """Collects values in a file. Those that it gives back stay valid once the file is closed."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._values: list[tuple[bytes, list[slice]]] = []  # each without its arrays, and where those are in the file

    def append(self, value: T) -> None:
        buffers: list[pickle.PickleBuffer] = []
        outline = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
        self._values.append((outline, [self._write(buffer.raw()) for buffer in buffers]))

    def values(self) -> list[T]:
        self._file.write(b"\0")  # an empty file cannot be mapped
        self._file.flush()
        mapped = np.memmap(self._file, np.uint8, "c").data
        return [pickle.loads(outline, buffers=[mapped[span] for span in spans]) for outline, spans in self._values]

    def _write(self, data: memoryview) -> slice:
        self._file.write(bytes(-self._file.tell() % _ALIGNMENT))
        start = self._file.tell()
        self._file.write(data)
        return slice(start, start + data.nbytes)
