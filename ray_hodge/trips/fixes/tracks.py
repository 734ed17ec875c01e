"""The table that holds many tracks' fixes in time order, and what a reader of tracks must know of their domain."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, blocks_of, offsets_of, ranges, rows_of
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.trips.fixes.audit import FixAudit
from ray_hodge.trips.records import iso, time_from_seconds

TIME_RANGE = -1.5e10, 1.5e10  # in seconds since 1970: about the years 1500 to 2440. A number beyond is in another unit


@dataclass(frozen=True)
class ReadContext:
    """What a reader of track files needs to know of the domain and of the user's options, to interpret the columns."""

    nodes: bool = False  # whether tracks may be sequences of node ids
    floors: int = 0  # how many the domain has. With only one, tracks need not name it
    dimensions: int | None = 2  # None if there is no domain yet
    holds_origin: bool = False  # whether a longitude and latitude of 0 can be meant
    degrees_at: tuple[float, float] | None = None  # the longitude and latitude of the domain, if it may have any
    is_open: bool = False  # whether the tracks alone decide if they are in degrees, as there is no map
    has_crs: bool = True  # whether the domain names its system, so that shapes in another can be converted
    hints: Mapping[str, Any] = field(default_factory=dict)  # the user's options for reading
    keeps_accuracy: bool = False  # whether to keep it among the tracks' `columns`, for a server or `routes` to judge

    @property
    def needs_accuracy(self) -> bool:
        """Whether the reported accuracy of each fix must be read."""
        return self.keeps_accuracy or "max_error" in self.hints


@dataclass(frozen=True)
class Tracks:
    """The fixes of many tracks, stored end to end in arrays, with each track in time order.

    At first each line is one whole track. After cleaning, it is an unbroken stretch of the track that `owner` gives.
    """

    origin: str  # where the tracks came from, for messages
    names: Sequence[str]
    lines: Lines  # of points, or of node ids as text
    times: Floats  # of each fix, in seconds since 1970
    axes: str | None  # such as "lon, lat", as a file has them; None for the domain's own coordinates
    floors: NDArray[Any] | None = None  # of each fix: as text when read, and as numbers once they are on a plan
    owner: Ints | None = None  # the track of each line, once they are cleaned
    audit: FixAudit = field(default_factory=FixAudit)
    true_gaps: Floats | None = None  # see `gaps`. It is set once points are put in between the fixes
    columns: Mapping[str, Any] = field(default_factory=dict)  # that are carried: frames of track, time and new value
    id_type: str = ""  # polars' name for the type of the names, if they came as numbers

    @classmethod
    def from_unsorted(
        cls,
        origin: str,
        names: Sequence[str],
        track: Ints,
        times: Floats,
        points: NDArray[Any],
        axes: str | None,
        floors: NDArray[np.str_] | None,
        audit: FixAudit | None = None,
    ) -> Self:
        """Make tracks from fixes in any order, by sorting the arrays of times, points and floors in place.

        Of a track's fixes that have the same time, only the first is kept.
        """
        audit = audit or FixAudit(len(times))
        sizes = np.bincount(track)
        columns = [times, *np.atleast_2d(points.T)]
        if floors is not None:
            columns.append(floors)

        if (track[1:] < track[:-1]).any():
            _reorder(columns, np.argsort(track, kind="stable"))
        is_kept = _sort_by_time(columns, times, sizes)

        count = int(sizes.sum())
        repeated = len(times) - count
        if repeated:
            log.warning(f"{origin}: left out {count_with_noun(repeated, 'fix')} with the time of an earlier one")
            _reorder(columns, np.flatnonzero(is_kept))
        return cls(
            origin=origin,
            names=names,
            lines=Lines(points[:count], offsets_of(sizes)),
            times=times[:count],
            axes=axes,
            floors=None if floors is None else floors[:count],
            audit=audit.with_dropped("repeated time", repeated),
        )

    @property
    def gaps(self) -> Floats:
        """The seconds from the fix at or before each point to the next fix. A track's last value has no meaning."""
        if self.true_gaps is not None:
            return self.true_gaps
        return np.diff(self.times, append=0)

    def name_at(self, fix: int) -> str:
        """Find the name of the track that a fix belongs to."""
        line = int(np.searchsorted(self.lines.offsets, fix, "right")) - 1
        track = line if self.owner is None else self.owner[line]
        return self.names[track]

    def time_of(self, fix: int) -> str:
        """Format the time of a fix as ISO 8601 text."""
        return iso(time_from_seconds(self.times[fix]))

    def in_blocks(self, size: int) -> Iterator[Self]:
        """Yield the tracks in blocks of whole tracks, with about `size` fixes in each block."""
        offsets = self.lines.offsets
        for block in blocks_of(offsets, size):
            fixes = slice(offsets[block.start], offsets[block.stop])
            block_offsets = offsets[block.start : block.stop + 1] - fixes.start
            lines = Lines(self.lines.points[fixes], block_offsets)
            yield self._subset(self.names[block], lines, fixes)

    def take(self, rows: Ints) -> Self:
        """Select tracks by their numbers, without the tally of dropped rows or the user's extra columns."""
        names = [self.names[row] for row in rows.tolist()]
        fixes = ranges(self.lines.offsets[rows], self.lines.sizes[rows])
        return self._subset(names, self.lines.take(rows), fixes)

    def without(self, is_lost: Bools, reason: str) -> Self:
        """Leave out some fixes and count them in the audit under a reason. A track with no fix left is removed."""
        is_kept = ~is_lost
        sizes = np.diff(offsets_of(is_kept)[self.lines.offsets])
        empty_tracks = np.flatnonzero(sizes == 0).tolist()
        emptied = [self.names[track] for track in empty_tracks]
        audit = self.audit.with_dropped(reason, int(is_lost.sum()))
        return replace(
            self,
            names=[self.names[track] for track in np.flatnonzero(sizes).tolist()],
            lines=Lines(self.lines.points[is_kept], offsets_of(sizes[sizes > 0])),
            times=self.times[is_kept],
            floors=None if self.floors is None else self.floors[is_kept],
            audit=replace(audit, emptied=[*audit.emptied, *emptied]),
        )

    def insert_points(self, after: Ints, points: Floats, shares: Floats, floors: Ints | None) -> Self:
        """Make a copy of the tracks with extra waypoints, such as the ends of stairs, put in after some fixes.

        `shares` gives each point's time, as a fraction of the time to the next fix.
        """
        times = self.times[after] + shares * (self.times[after + 1] - self.times[after])
        offsets = self.lines.offsets + np.searchsorted(after, self.lines.offsets)

        all_floors = None
        if self.floors is not None and floors is not None:
            all_floors = np.insert(self.floors, after + 1, floors)
        return replace(
            self,
            lines=Lines(np.insert(self.lines.points, after + 1, points, axis=0), offsets),
            times=np.insert(self.times, after + 1, times),
            floors=all_floors,
            true_gaps=np.insert(self.gaps, after + 1, self.gaps[after]),
        )

    def _subset(self, names: Sequence[str], lines: Lines, fixes: slice | Ints) -> Self:
        floors = None if self.floors is None else self.floors[fixes]
        return type(self)(self.origin, list(names), lines, self.times[fixes], self.axes, floors)


def _sort_by_time(columns: Sequence[NDArray[Any]], times: Floats, sizes: Ints) -> Bools:
    """Sort each track's fixes by time in place, and tell which fixes do not repeat the time of the one before.

    The `columns`, of which `times` is one, are already grouped by track. Each track's number of fixes in `sizes` is
    lowered in place by its repeats.
    """
    offsets = offsets_of(sizes)
    is_kept = np.ones(len(times), bool)
    for block in blocks_of(offsets):
        fixes = slice(offsets[block.start], offsets[block.stop])
        track = rows_of(offsets_of(sizes[block]))
        is_same_track = np.diff(track) == 0
        is_out_of_order = is_same_track & (np.diff(times[fixes]) <= 0)
        if not is_out_of_order.any():
            continue

        order = np.lexsort([times[fixes], track])
        _reorder([column[fixes] for column in columns], order)
        is_kept[fixes][1:] = ~is_same_track | (np.diff(times[fixes]) > 0)
        sizes[block] = np.bincount(track[is_kept[fixes]], minlength=len(sizes[block]))
    return is_kept


def _reorder(columns: Sequence[NDArray[Any]], order: Ints) -> None:
    """Reorder or filter parallel arrays in place, by moving the items at the indices `order` to the front of each."""
    for column in columns:
        column[: len(order)] = column[order]
