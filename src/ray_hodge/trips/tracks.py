"""Tracks: fixes in time order, as they were read and as they lie in a plan's plane."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ray_hodge.arrays import Floats, Ints, Lines, offsets_of
from ray_hodge.domain.frame import DEGREES, LOCAL, MAX_COORDINATE, Frame, convert, could_be_degrees
from ray_hodge.errors import InputError
from ray_hodge.notes import counted, log
from ray_hodge.trips.ledger import Ledger
from ray_hodge.trips.records import iso, moment

TIME_RANGE = -1.5e10, 1.5e10  # about the years 1500 to 2440; a number beyond is in some other unit


@dataclass(frozen=True)
class Reading:
    """What a domain makes of tracks."""

    nodes: bool = False  # they may be sequences of ids
    floors: int = 0  # with only one, tracks need not name it
    dimensions: int | None = 2  # None if there is no domain yet
    holds_origin: bool = False  # whether a longitude and latitude of 0 can be meant
    hints: Mapping[str, Any] = field(default_factory=dict)  # the user's options for reading


@dataclass(frozen=True)
class Tracks:
    origin: str  # for messages
    names: Sequence[str]
    lines: Lines  # of points, or of node ids as text
    times: Floats  # of each fix, in seconds since 1970
    axes: str | None  # such as "lon, lat", as a file has them; None for the domain's own coordinates
    floors: NDArray[Any] | None = None  # of each fix: as text, and in the plane as numbers
    owner: Ints | None = None  # once they are cleaned, lines are stretches, each of this track
    ledger: Ledger = field(default_factory=Ledger)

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
        ledger: Ledger | None = None,
    ) -> Self:
        """From fixes in any order. Of a track's fixes with the same time, the first counts."""
        ledger = ledger or Ledger(len(times))
        steps = np.diff(track)
        if not ((steps > 0) | (steps == 0) & (np.diff(times) > 0)).all():
            order = np.lexsort([times, track])
            repeated = np.append(False, (np.diff(track[order]) == 0) & (np.diff(times[order]) == 0))
            if repeated.any():
                log.warning(f"{origin}: left out {counted(repeated.sum(), 'fix')} with the time of an earlier one")
            order, ledger = order[~repeated], ledger.less("repeated time", int(repeated.sum()))
            track, times, points = track[order], times[order], points[order]
            floors = None if floors is None else floors[order]
        return cls(origin, names, Lines(points, offsets_of(np.bincount(track))), times, axes, floors, None, ledger)

    def name_at(self, fix: int) -> str:
        line = int(np.searchsorted(self.lines.offsets, fix, "right")) - 1
        return self.names[line if self.owner is None else self.owner[line]]

    def time_of(self, fix: int) -> str:
        return iso(moment(self.times[fix]))

    def in_plane(self, frame: Frame, bounds: Floats) -> Self:
        """`bounds` are points that span the domain, if it has any."""
        points = self.lines.points
        if self.axes == "lon, lat" and not frame.suits(self.axes):
            raise InputError(
                f"{self.origin} has longitudes and latitudes, but the domain's coordinates are not degrees. "
                "Name the domain's coordinate system with --crs."
            )
        if not frame.suits(self.axes):
            raise InputError(
                f"{self.origin} has plain x and y, but the network took its domain to be in degrees. "
                "Build it with --crs local, or name the columns lon and lat."
            )
        in_degrees = self.axes == "lon, lat" and frame.crs != LOCAL
        if (in_degrees or frame.centre) and len(wild := np.flatnonzero((np.abs(points) > [360, 90]).any(axis=1))):
            raise InputError(
                f"{self.origin}: {self._about(wild[0])}, which is no longitude and latitude. "
                "Check that the two are not swapped, and that the domain is in the same coordinate system (--crs)."
            )
        placed = frame.to_plane(convert(points, DEGREES, frame.crs) if in_degrees else points)
        if len(wild := np.flatnonzero(~(np.abs(placed) <= MAX_COORDINATE).all(axis=1))):
            raise InputError(f"{self.origin}: {self._about(wild[0])}, far outside {frame.crs}. Correct or remove it.")

        if len(bounds):
            self._check_near(frame, bounds, placed, in_degrees)
        return replace(self, lines=Lines(placed, self.lines.offsets))

    def _check_near(self, frame: Frame, bounds: Floats, placed: Floats, in_degrees: bool) -> None:
        if (remoteness := _remoteness(Lines(placed, self.lines.offsets), bounds)) <= 1:
            return
        swapped = self.lines.points[:, ::-1]
        if in_degrees and could_be_degrees(swapped):
            swapped = convert(swapped, DEGREES, frame.crs)
        x, y = frame.from_plane(bounds).mean(axis=0)[:2]
        places = f"the domain, which lies about ({x:.7g}, {y:.7g}), while {self._about(0)}"
        if _remoteness(Lines(frame.to_plane(swapped), self.lines.offsets), bounds) <= 0.1:
            cure = "Their two coordinates seem to be swapped: exchange the names of those columns."
        elif remoteness > 10:
            cure = "Check that both cover the same place, in the same coordinate system (--crs)."
        else:
            log.warning(f"{self.origin}: no track comes close to {places}")
            return
        raise InputError(f"{self.origin}: the tracks are nowhere near {places}. {cure}")

    def _about(self, fix: int) -> str:
        place = ", ".join(f"{value:.7g}" for value in self.lines.points[fix])
        return f"track {self.name_at(fix)!r} has a fix at ({place})"


def _remoteness(lines: Lines, bounds: Floats) -> float:
    """The least gap between a track's box and the domain's, as a multiple of the larger's size."""
    low, high = lines.boxes()
    gaps = np.maximum(0, np.maximum(low - bounds.max(axis=0), bounds.min(axis=0) - high))
    sizes = np.maximum(np.linalg.norm(high - low, axis=1), np.linalg.norm(np.ptp(bounds, axis=0)))
    return float((np.linalg.norm(gaps, axis=1) / np.maximum(sizes, 1e-300)).min())
