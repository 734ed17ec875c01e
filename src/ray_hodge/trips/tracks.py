"""Tracks: fixes in time order, as they were read and as they lie in a plan's plane."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ray_hodge.arrays import Floats, Ints, Lines, offsets_of
from ray_hodge.domain.frame import DEGREES, LOCAL, MAX_COORDINATE, convert, could_be_degrees
from ray_hodge.domain.plan import Plan
from ray_hodge.errors import InputError
from ray_hodge.notes import counted, log

TIME_RANGE = -1.5e10, 1.5e10  # about the years 1500 to 2440; a number beyond is in some other unit


@dataclass(frozen=True)
class Tracks:
    origin: str  # for messages
    names: Sequence[str]
    lines: Lines
    times: Floats  # of each fix, in seconds since 1970
    axes: str | None  # "lon, lat" or "x, y" as a file has them; None for the domain's own coordinates

    @classmethod
    def in_order(
        cls, origin: str, names: Sequence[str], track: Ints, times: Floats, points: Floats, axes: str | None
    ) -> Self:
        """From fixes in any order. Of a track's fixes with the same time, the first counts."""
        steps = np.diff(track)
        if not ((steps > 0) | (steps == 0) & (np.diff(times) > 0)).all():
            order = np.lexsort([times, track])
            repeated = np.append(False, (np.diff(track[order]) == 0) & (np.diff(times[order]) == 0))
            if repeated.any():
                log.warning(f"{origin}: left out {counted(repeated.sum(), 'fix')} with the time of an earlier one")
            order = order[~repeated]
            track, times, points = track[order], times[order], points[order]
        return cls(origin, names, Lines(points, offsets_of(np.bincount(track))), times, axes)

    def in_plane(self, plan: Plan) -> Self:
        frame, points = plan.frame, self.lines.points
        if self.axes == "lon, lat" and frame.crs == LOCAL and frame.guessed:
            raise InputError(
                f"{self.origin} has longitudes and latitudes, but the domain's coordinates are not degrees. "
                "Name the domain's coordinate system with --crs."
            )
        if self.axes == "x, y" and frame.centre and frame.guessed:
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

        if plan.obstacles or plan.area or plan.gates:
            self._check_near(plan, placed, in_degrees)
        return replace(self, lines=Lines(placed, self.lines.offsets))

    def _check_near(self, plan: Plan, placed: Floats, in_degrees: bool) -> None:
        if (remoteness := _remoteness(Lines(placed, self.lines.offsets), plan)) <= 1:
            return
        swapped = self.lines.points[:, ::-1]
        if in_degrees and could_be_degrees(swapped):
            swapped = convert(swapped, DEGREES, plan.frame.crs)
        x, y = plan.frame.from_plane(plan.box(0)).mean(axis=0)
        places = f"the domain, which lies about ({x:.7g}, {y:.7g}), while {self._about(0)}"
        if _remoteness(Lines(plan.frame.to_plane(swapped), self.lines.offsets), plan) <= 0.1:
            cure = "Their two coordinates seem to be swapped: exchange the names of those columns."
        elif remoteness > 10:
            cure = "Check that both cover the same place, in the same coordinate system (--crs)."
        else:
            log.warning(f"{self.origin}: no track comes close to {places}")
            return
        raise InputError(f"{self.origin}: the tracks are nowhere near {places}. {cure}")

    def _about(self, fix: int) -> str:
        name = self.names[int(np.searchsorted(self.lines.offsets, fix, "right")) - 1]
        x, y = self.lines.points[fix]
        return f"track {name!r} has a fix at ({x:.7g}, {y:.7g})"


def _remoteness(lines: Lines, plan: Plan) -> float:
    """The least gap between a track's box and the domain's, as a multiple of the larger's size."""
    bounds = np.reshape([plan.extent, *(gate.geometry.bounds for gate in plan.gates)], (-1, 2))
    low, high = lines.boxes()
    gaps = np.maximum(0, np.maximum(low - bounds.max(axis=0), bounds.min(axis=0) - high))
    sizes = np.maximum(np.hypot(*(high - low).T), np.hypot(*np.ptp(bounds, axis=0)))
    return float((np.hypot(*gaps.T) / sizes).min())
