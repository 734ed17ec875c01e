"""Tracks: fixes in time order, as they were read and as they lie in a plan's plane."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import BLOCK, Bools, Floats, Ints, Lines, blocks_of, offsets_of, ranges, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, log
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, MAX_COORDINATE, NEAR_POLE, Frame, convert
from ray_hodge.trips.fixes.audit import FixAudit
from ray_hodge.trips.records import iso, moment

TIME_RANGE = -1.5e10, 1.5e10  # about the years 1500 to 2440; a number beyond is in some other unit
BAD_POSITION = "bad position"
_SWAPPED = (
    "The two coordinates seem to be swapped in one of the two files. For the tracks, name the right columns with "
    "--x-column and --y-column. A domain has x or the longitude first."
)
_ELSEWHERE = (
    "Check that both cover the same place. If the tracks are in another coordinate system, name it with --tracks-crs; "
    "--crs names the domain's, and --x-column and --y-column the columns."
)


@dataclass(frozen=True)
class ReadContext:
    """What a domain makes of tracks."""

    nodes: bool = False  # they may be sequences of ids
    floors: int = 0  # with only one, tracks need not name it
    dimensions: int | None = 2  # None if there is no domain yet
    holds_origin: bool = False  # whether a longitude and latitude of 0 can be meant
    degrees_at: tuple[float, float] | None = None  # the longitude and latitude of the domain, if it may have any
    is_open: bool = False  # the tracks alone decide whether they are degrees, as there is no map
    has_crs: bool = True  # whether the domain names its system, so that shapes in another can be converted
    hints: Mapping[str, Any] = field(default_factory=dict)  # the user's options for reading
    keeps_accuracy: bool = False  # among the tracks' `columns`, for a server or for `routes` to judge

    @property
    def needs_accuracy(self) -> bool:
        return self.keeps_accuracy or "max_error" in self.hints


@dataclass(frozen=True)
class Tracks:
    origin: str  # for messages
    names: Sequence[str]
    lines: Lines  # of points, or of node ids as text
    times: Floats  # of each fix, in seconds since 1970
    axes: str | None  # such as "lon, lat", as a file has them; None for the domain's own coordinates
    floors: NDArray[Any] | None = None  # of each fix: as text, and in the plane as numbers
    owner: Ints | None = None  # once they are cleaned, lines are stretches, each of this track
    audit: FixAudit = field(default_factory=FixAudit)
    true_gaps: Floats | None = None  # see `gaps`. It is set once points are put in between the fixes
    columns: Mapping[str, Any] = field(default_factory=dict)  # that are carried: frames of track, time and new value
    id_type: str = ""  # polars' name for the type of the names, if they came as numbers

    @property
    def gaps(self) -> Floats:
        """The seconds from the fix at or before each point to the next fix. A track's last has no meaning."""
        return np.diff(self.times, append=0) if self.true_gaps is None else self.true_gaps

    def inserting(self, after: Ints, points: Floats, shares: Floats, floors: Ints | None) -> Self:
        """Put in points after some fixes, each at a share of the time to the next."""
        times = self.times[after] + shares * (self.times[after + 1] - self.times[after])
        offsets = self.lines.offsets + np.searchsorted(after, self.lines.offsets)
        return replace(
            self,
            lines=Lines(np.insert(self.lines.points, after + 1, points, axis=0), offsets),
            times=np.insert(self.times, after + 1, times),
            floors=None if self.floors is None or floors is None else np.insert(self.floors, after + 1, floors),
            true_gaps=np.insert(self.gaps, after + 1, self.gaps[after]),
        )

    @classmethod
    def in_order(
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
        """Make tracks of fixes in any order, sorting them in place. Of fixes with one time, the first counts."""
        audit, sizes = audit or FixAudit(len(times)), np.bincount(track)
        columns = [times, *np.atleast_2d(points.T), *([] if floors is None else [floors])]
        if (track[1:] < track[:-1]).any():
            _rearrange(columns, np.argsort(track, kind="stable"))
        offsets, kept = offsets_of(sizes), np.ones(len(times), bool)
        for block in blocks_of(offsets):
            fixes, own = slice(offsets[block.start], offsets[block.stop]), rows_of(offsets_of(sizes[block]))
            if ((np.diff(times[fixes]) <= 0) & (is_step := np.diff(own) == 0)).any():
                _rearrange([column[fixes] for column in columns], np.lexsort([times[fixes], own]))
                kept[fixes][1:] = ~is_step | (np.diff(times[fixes]) > 0)
                sizes[block] = np.bincount(own[kept[fixes]], minlength=len(sizes[block]))
        if repeated := len(times) - (count := int(sizes.sum())):
            log.warning(f"{origin}: left out {counted(repeated, 'fix')} with the time of an earlier one")
            _rearrange(columns, np.flatnonzero(kept))
        lines, floors = Lines(points[:count], offsets_of(sizes)), None if floors is None else floors[:count]
        return cls(origin, names, lines, times[:count], axes, floors, None, audit.less("repeated time", repeated))

    def in_blocks(self, size: int) -> Iterator[Self]:
        """Whole tracks, with about so many fixes at a time."""
        for block in blocks_of(offsets := self.lines.offsets, size):
            fixes = slice(offsets[block.start], offsets[block.stop])
            lines = Lines(self.lines.points[fixes], offsets[block.start : block.stop + 1] - fixes.start)
            yield self._part(self.names[block], lines, fixes)

    def take(self, rows: Ints) -> Self:
        fixes = ranges(self.lines.offsets[rows], self.lines.sizes[rows])
        return self._part([self.names[row] for row in rows.tolist()], self.lines.take(rows), fixes)

    def _part(self, names: Sequence[str], lines: Lines, fixes: slice | Ints) -> Self:
        floors = None if self.floors is None else self.floors[fixes]
        return type(self)(self.origin, list(names), lines, self.times[fixes], self.axes, floors)

    def name_at(self, fix: int) -> str:
        line = int(np.searchsorted(self.lines.offsets, fix, "right")) - 1
        return self.names[line if self.owner is None else self.owner[line]]

    def time_of(self, fix: int) -> str:
        return iso(moment(self.times[fix]))

    def in_plane(self, frame: Frame, bounds: Floats) -> Self:
        """Convert the tracks to a frame's plane. `bounds` are points that span the domain, if it has any."""
        points = self.lines.points
        if self.axes == "lon, lat" and not frame.suits(self.axes):
            raise InputError(
                f"{self.origin} has longitudes and latitudes, but the domain's coordinates are not degrees. "
                "Name the domain's coordinate system with --crs."
            )
        if not frame.suits(self.axes):
            raise InputError(
                f"{self.origin} has plain x and y, but the network took its domain to be in degrees. "
                "If they are degrees, give --tracks-crs EPSG:4326; if not, build it with --crs local."
            )
        in_degrees = self.axes == "lon, lat" and frame.crs != LOCAL
        placed = _placed(points, frame, in_degrees)
        if (is_wild := np.isnan(placed[:, 0])).mean() >= 0.5:
            what = "which is no longitude and latitude" if in_degrees or frame.centre else "far outside any map"
            cure = _SWAPPED if _share_inside(_placed(points[:, ::-1], frame, in_degrees), bounds) else _ELSEWHERE
            raise InputError(f"{self.origin}: {self._about(int(is_wild.argmax()))}, {what}. {cure}")
        if is_wild.any():
            count, first = counted(is_wild.sum(), "fix"), self._about(int(is_wild.argmax()))
            log.warning(f"{self.origin}: left out {count} that no map of the domain can hold; {first}")
            return self.without(is_wild, BAD_POSITION).in_plane(frame, bounds)
        if len(bounds):
            self._check_near(frame, bounds, placed, in_degrees)
        if frame.centre and len(points) and np.abs(points[:, 1]).max() > NEAR_POLE:
            log.warning(
                f"{self.origin}: tracks come close to a pole, where lines in degrees bend and sides may be wrong. "
                "Give the domain in a polar system, such as EPSG:3995 or EPSG:3031"
            )
        return replace(self, lines=Lines(placed, self.lines.offsets))

    def round_the_back(self, frame: Frame) -> Self:
        """Lead a step across the meridian opposite the domain by the pole, as in the plane it would cut through it."""
        if not frame.centre or not len(self.times) or np.ptp(self.lines.points[:, 0]) <= 0.75 * frame.turn:
            return self
        points, steps = self.lines.points, self.lines.segments()
        steps = steps[np.abs(points[steps + 1, 0] - points[steps, 0]) > 0.75 * frame.turn]
        if not len(steps):
            return self
        before, after = points[steps], points[steps + 1]
        edge = np.sign(before[:, 0]) * frame.turn / 2
        share = (edge - before[:, 0]) / np.where(width := after[:, 0] + 2 * edge - before[:, 0], width, 1)
        y = before[:, 1] + share * (after[:, 1] - before[:, 1])
        pole = np.full(len(steps), frame.to_plane(np.array([[0.0, 90.0]]))[0, 1])
        added = np.column_stack([edge, y, edge, pole, -edge, pole, -edge, y]).reshape(-1, 2)
        at = np.repeat(steps, 4)
        return self.inserting(at, added, np.repeat(share, 4), None if self.floors is None else self.floors[at])

    def without(self, is_lost: Bools, reason: str) -> Self:
        sizes = np.diff(offsets_of(~is_lost)[self.lines.offsets])
        emptied = [self.names[track] for track in np.flatnonzero(sizes == 0).tolist()]
        audit = replace(self.audit.less(reason, int(is_lost.sum())), emptied=[*self.audit.emptied, *emptied])
        return replace(
            self,
            names=[self.names[track] for track in np.flatnonzero(sizes).tolist()],
            lines=Lines(self.lines.points[~is_lost], offsets_of(sizes[sizes > 0])),
            times=self.times[~is_lost],
            floors=None if self.floors is None else self.floors[~is_lost],
            audit=audit,
        )

    def _check_near(self, frame: Frame, bounds: Floats, placed: Floats, in_degrees: bool) -> None:
        gaps = _remoteness(Lines(placed, self.lines.offsets), bounds)
        remoteness = gaps.min()
        if remoteness <= 1 and (far := np.flatnonzero(gaps > 10)).size:
            turned = _placed(self.lines.first[far, ::-1], frame, in_degrees)
            if _share_inside(turned, bounds) > 0.5:
                first = self._about(self.lines.offsets[far[0]])
                log.warning(f"{self.origin}: the coordinates of {counted(len(far), 'track')} seem swapped; {first}")
        on_a_map = in_degrees or bool(frame.centre)
        if remoteness <= 1 and not (on_a_map and remoteness):
            return
        swapped = _placed(self.lines.points[:, ::-1], frame, in_degrees)
        x, y = frame.from_plane(bounds).mean(axis=0)[:2]
        places = f"the domain, which lies about ({x:.7g}, {y:.7g}), while {self._about(0)}"
        if remoteness <= 1:
            if _share_inside(swapped, bounds) <= 0.5:
                return
            cure = _SWAPPED
        elif _remoteness(Lines(np.nan_to_num(swapped, nan=MAX_COORDINATE), self.lines.offsets), bounds).min() <= 0.1:
            cure = _SWAPPED
        elif remoteness > 10:
            cure = _ELSEWHERE
        else:
            log.warning(f"{self.origin}: no track comes close to {places}")
            return
        raise InputError(f"{self.origin}: the tracks are nowhere near {places}. {cure}")

    def _about(self, fix: int) -> str:
        place = ", ".join(f"{value:.7g}" for value in self.lines.points[fix])
        return f"track {self.name_at(fix)!r} has a fix at ({place})"


def _rearrange(columns: Sequence[NDArray[Any]], order: Ints) -> None:
    for column in columns:
        column[: len(order)] = column[order]


def _placed(points: Floats, frame: Frame, in_degrees: bool) -> Floats:
    """Convert points to the plane, with NaN for those that no map can hold."""
    on_a_map = in_degrees or bool(frame.centre)
    if not on_a_map and -MAX_COORDINATE <= points.min() <= points.max() <= MAX_COORDINATE:
        return points
    placed = np.empty(points.shape)
    for first in range(0, len(points), BLOCK):
        given, block = points[first : first + BLOCK], placed[first : first + BLOCK]
        with np.errstate(invalid="ignore", over="ignore"):
            block[:] = frame.to_plane(convert(given, DEGREES, frame.crs) if in_degrees else given)
        if not (is_sound := (np.abs(block) <= MAX_COORDINATE) & (not on_a_map or np.abs(given) <= [360, 90])).all():
            block[~is_sound.all(axis=1)] = np.nan
    return placed


def _share_inside(points: Floats, bounds: Floats) -> float:
    """The share of points inside the domain's box, with as much again on each side."""
    if not len(bounds):
        return 0
    low, high = bounds.min(axis=0), bounds.max(axis=0)
    return float((np.abs(points - (low + high) / 2) <= 1.5 * (high - low)).all(axis=1).mean())


def _remoteness(lines: Lines, bounds: Floats) -> Floats:
    """The gap between each track's box and the domain's, as a multiple of the larger's size."""
    low, high = lines.boxes()
    gaps = np.maximum(0, np.maximum(low - bounds.max(axis=0), bounds.min(axis=0) - high))
    sizes = np.maximum(np.linalg.norm(high - low, axis=1), np.linalg.norm(np.ptp(bounds, axis=0)))
    return np.linalg.norm(gaps, axis=1) / np.maximum(sizes, 1e-300)
