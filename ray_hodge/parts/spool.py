"""Keeps the arrays of Python values in a file, so that they take memory only while they are looked at."""

import pickle
from typing import IO, Generic, NamedTuple, TypeVar

import numpy as np

T = TypeVar("T")
_ALIGNMENT_BYTES = 64


class _SpooledValue(NamedTuple):
    """A value that was pickled without the bytes of its arrays, and the ranges of the file that hold those bytes."""

    pickled: bytes
    array_ranges: list[slice]


class Spool(Generic[T]):
    """Collects values, writing their arrays to a file, and gives them back with the arrays mapped from that file.

    The values that it gives back stay valid once the file is closed.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._values: list[_SpooledValue] = []

    def append(self, value: T) -> None:
        buffers: list[pickle.PickleBuffer] = []
        pickled = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
        array_ranges = [self._write(buffer.raw()) for buffer in buffers]
        self._values.append(_SpooledValue(pickled, array_ranges))

    def values(self) -> list[T]:
        """Return all the values that were appended, in order, with their arrays mapped from the file."""
        self._file.write(b"\0")  # an empty file cannot be mapped
        self._file.flush()
        mapped = np.memmap(self._file, np.uint8, mode="c").data  # copy on write

        values = []
        for pickled, array_ranges in self._values:
            buffers = [mapped[array_range] for array_range in array_ranges]
            values.append(pickle.loads(pickled, buffers=buffers))
        return values

    def _write(self, data: memoryview) -> slice:
        """Append an array's bytes to the file at an aligned offset, and return the range that they take."""
        padding = -self._file.tell() % _ALIGNMENT_BYTES
        self._file.write(bytes(padding))
        start = self._file.tell()
        self._file.write(data)
        return slice(start, start + data.nbytes)
