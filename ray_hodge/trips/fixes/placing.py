"""Converting tracks to the plane of their domain, and catching tracks that are in the wrong coordinates.

The usual mistakes are swapped axes, and a coordinate system other than the domain's. Both put the tracks far from the
domain. To tell them apart, the conversion is tried again with the axes swapped.
"""

from dataclasses import dataclass, replace

import numpy as np

from ray_hodge.base.arrays import BLOCK, Floats, Lines
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, MAX_COORDINATE, NEAR_POLE, Frame, convert
from ray_hodge.trips.fixes.tracks import Tracks

BAD_POSITION = "bad position"

# A track's remoteness is the gap between its box and the domain's, as a multiple of the larger box's size.
_VERY_NEAR = 0.1
_NEAR = 1
_FAR = 10

_MAX_DEGREES = [360, 90]  # of longitude and of latitude
_WRAPPING_STEP = 0.75  # of a turn round the globe. A longer step from east to west has crossed the far meridian

_SWAPPED = (
    "The two coordinates seem to be swapped in one of the two files. For the tracks, name the right columns with "
    "--x-column and --y-column. A domain has x or the longitude first."
)
_ELSEWHERE = (
    "Check that both cover the same place. If the tracks are in another coordinate system, name it with --tracks-crs; "
    "--crs names the domain's, and --x-column and --y-column the columns."
)


@dataclass(frozen=True)
class _Projection:
    """The conversion from the coordinates in which tracks were given to the plane of their domain."""

    frame: Frame
    from_degrees: bool  # whether longitudes and latitudes must first be converted to the domain's system

    @property
    def is_geographic(self) -> bool:
        """Whether the tracks' coordinates are longitudes and latitudes."""
        return self.from_degrees or bool(self.frame.centre)

    def to_plane(self, points: Floats) -> Floats:
        """Convert points to the domain's plane, giving NaN for any that no map can hold."""
        if not self.is_geographic and -MAX_COORDINATE <= points.min() <= points.max() <= MAX_COORDINATE:
            return points

        positions = np.empty(points.shape)
        for first in range(0, len(points), BLOCK):
            block = slice(first, first + BLOCK)
            self._convert_block(points[block], out=positions[block])
        return positions

    def swapped_to_plane(self, points: Floats) -> Floats:
        """Convert points to the domain's plane as if their axes were given in the opposite order."""
        return self.to_plane(points[:, ::-1])

    def _convert_block(self, points: Floats, out: Floats) -> None:
        """Convert one block of points to the plane, and write them to `out`, with NaN for any that are out of range."""
        with np.errstate(invalid="ignore", over="ignore"):
            in_domain_system = convert(points, DEGREES, self.frame.crs) if self.from_degrees else points
            out[:] = self.frame.to_plane(in_domain_system)

        is_in_range = np.abs(out) <= MAX_COORDINATE
        if self.is_geographic:
            is_in_range &= np.abs(points) <= _MAX_DEGREES
        if not is_in_range.all():
            out[~is_in_range.all(axis=1)] = np.nan


def convert_to_plane(tracks: Tracks, frame: Frame, bounds: Floats) -> Tracks:
    """Convert tracks to a domain's plane, and refuse them if they seem to be in the wrong coordinates.

    `bounds` are points that span the domain, if it has any. A few fixes that no map can hold are left out.
    """
    _check_axes(tracks, frame)
    points = tracks.lines.points
    projection = _Projection(frame, from_degrees=tracks.axes == "lon, lat" and frame.crs != LOCAL)
    positions = projection.to_plane(points)

    is_wild = np.isnan(positions[:, 0])
    if is_wild.mean() >= 0.5:
        fault = "which is no longitude and latitude" if projection.is_geographic else "far outside any map"
        cure = _SWAPPED if _share_inside(projection.swapped_to_plane(points), bounds) else _ELSEWHERE
        example = _describe_fix(tracks, int(is_wild.argmax()))
        raise InputError(f"{tracks.origin}: {example}, {fault}. {cure}")
    if is_wild.any():
        count = count_with_noun(is_wild.sum(), "fix")
        example = _describe_fix(tracks, int(is_wild.argmax()))
        log.warning(f"{tracks.origin}: left out {count} that no map of the domain can hold; {example}")
        return convert_to_plane(tracks.without(is_wild, BAD_POSITION), frame, bounds)

    lines = Lines(positions, tracks.lines.offsets)
    if len(bounds):
        remoteness = _remoteness(lines, bounds)
        _warn_of_swapped_tracks(tracks, projection, bounds, remoteness)
        _check_nearest_track(tracks, projection, bounds, remoteness.min())

    if frame.centre and len(points) and np.abs(points[:, 1]).max() > NEAR_POLE:
        log.warning(
            f"{tracks.origin}: tracks come close to a pole, where lines in degrees bend and sides may be wrong. "
            "Give the domain in a polar system, such as EPSG:3995 or EPSG:3031"
        )
    return replace(tracks, lines=lines)


def avoid_far_meridian(tracks: Tracks, frame: Frame) -> Tracks:
    """Reroute by the North Pole each step of a track that wraps round the map's edge, lest it seem to cross the domain.

    Such a step crosses the meridian opposite the domain.

    That meridian is both the left and the right edge of the plane. So a straight line for such a step would cross the
    whole plane, and cut through the domain. The step is led to one edge, up to the pole, and down the other edge.
    """
    if not frame.centre or not len(tracks.times):
        return tracks
    points = tracks.lines.points
    max_width = _WRAPPING_STEP * frame.parallel_length
    if np.ptp(points[:, 0]) <= max_width:
        return tracks

    steps = tracks.lines.segments()
    x = points[:, 0]
    steps = steps[np.abs(x[steps + 1] - x[steps]) > max_width]
    if not len(steps):
        return tracks

    # Find where each step meets the edge, with its end moved by a whole turn to the side of its start.
    start_x, start_y = points[steps].T
    stop_x, stop_y = points[steps + 1].T
    edge_x = np.sign(start_x) * frame.parallel_length / 2
    width = stop_x + 2 * edge_x - start_x
    shares = (edge_x - start_x) / np.where(width, width, 1)
    edge_y = start_y + shares * (stop_y - start_y)

    north_pole = frame.to_plane(np.array([[0.0, 90.0]]))
    pole_y = np.full(len(steps), north_pole[0, 1])
    corners = [(edge_x, edge_y), (edge_x, pole_y), (-edge_x, pole_y), (-edge_x, edge_y)]
    added = np.hstack([np.column_stack(corner) for corner in corners]).reshape(-1, 2)

    after = np.repeat(steps, len(corners))
    floors = None if tracks.floors is None else tracks.floors[after]
    return tracks.insert_points(after, added, np.repeat(shares, len(corners)), floors)


def _check_axes(tracks: Tracks, frame: Frame) -> None:
    """Refuse tracks in degrees on a domain that is not on a map, and plain x and y on a domain in degrees."""
    if frame.suits_axes(tracks.axes):
        return
    if tracks.axes == "lon, lat":
        raise InputError(
            f"{tracks.origin} has longitudes and latitudes, but the domain's coordinates are not degrees. "
            "Name the domain's coordinate system with --crs."
        )
    raise InputError(
        f"{tracks.origin} has plain x and y, but the network took its domain to be in degrees. "
        "If they are degrees, give --tracks-crs EPSG:4326; if not, build it with --crs local."
    )


def _warn_of_swapped_tracks(tracks: Tracks, projection: _Projection, bounds: Floats, remoteness: Floats) -> None:
    """Warn if some tracks are near the domain, while others are far off and would be near with their axes swapped."""
    far_tracks = np.flatnonzero(remoteness > _FAR)
    is_mixed = remoteness.min() <= _NEAR and len(far_tracks) > 0
    if not is_mixed:
        return

    swapped_starts = projection.swapped_to_plane(tracks.lines.first[far_tracks])
    if _share_inside(swapped_starts, bounds) > 0.5:
        example = _describe_fix(tracks, tracks.lines.offsets[far_tracks[0]])
        log.warning(
            f"{tracks.origin}: the coordinates of {count_with_noun(len(far_tracks), 'track')} seem swapped; {example}"
        )


def _check_nearest_track(tracks: Tracks, projection: _Projection, bounds: Floats, remoteness: float) -> None:
    """Refuse tracks, or warn of them, if even the one that is nearest to the domain is too remote from it."""
    is_near = remoteness <= _NEAR
    may_be_swapped = projection.is_geographic and remoteness != 0
    if is_near and not may_be_swapped:
        return

    swapped = projection.swapped_to_plane(tracks.lines.points)
    x, y = projection.frame.from_plane(bounds).mean(axis=0)[:2]
    whereabouts = f"the domain, which lies about ({x:.7g}, {y:.7g}), while {_describe_fix(tracks, 0)}"

    if is_near:
        if _share_inside(swapped, bounds) <= 0.5:
            return
        cure = _SWAPPED
    else:
        swapped_lines = Lines(np.nan_to_num(swapped, nan=MAX_COORDINATE), tracks.lines.offsets)
        if _remoteness(swapped_lines, bounds).min() <= _VERY_NEAR:
            cure = _SWAPPED
        elif remoteness > _FAR:
            cure = _ELSEWHERE
        else:
            log.warning(f"{tracks.origin}: no track comes close to {whereabouts}")
            return
    raise InputError(f"{tracks.origin}: the tracks are nowhere near {whereabouts}. {cure}")


def _describe_fix(tracks: Tracks, fix: int) -> str:
    coordinates = ", ".join(f"{value:.7g}" for value in tracks.lines.points[fix])
    return f"track {tracks.name_at(fix)!r} has a fix at ({coordinates})"


def _share_inside(points: Floats, bounds: Floats) -> float:
    """Find the fraction of points in or near the domain, as a test of whether their coordinates are read correctly.

    Near is inside the domain's bounding box, widened by its own size on each side.
    """
    if not len(bounds):
        return 0
    low = bounds.min(axis=0)
    high = bounds.max(axis=0)
    centre = (low + high) / 2
    is_within_range = np.abs(points - centre) <= 1.5 * (high - low)
    return float(is_within_range.all(axis=1).mean())


def _remoteness(lines: Lines, bounds: Floats) -> Floats:
    """Measure the gap between each track's bounding box and the domain's, as a multiple of the larger's diagonal."""
    low, high = lines.boxes()
    gaps = np.maximum(low - bounds.max(axis=0), bounds.min(axis=0) - high)
    distances = np.linalg.norm(np.maximum(0, gaps), axis=1)

    track_sizes = np.linalg.norm(high - low, axis=1)
    domain_size = np.linalg.norm(np.ptp(bounds, axis=0))
    sizes = np.maximum(track_sizes, domain_size)
    return distances / np.maximum(sizes, 1e-300)  # both boxes may be mere points
