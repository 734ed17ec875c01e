"""Deciding whether coordinates are degrees, and in what unit, sign and order they are written.

Columns that are named for longitude and latitude may hold something other than plain degrees: degrees times 10^7, or
degrees and minutes, or no signs but a column of hemispheres. Columns that are named x and y may hold degrees after all.
The best evidence is the domain: the right reading puts the tracks near it.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import could_be_degrees
from ray_hodge.formats.decisions import Decision
from ray_hodge.formats.sense.motion import Motion, to_cartesian
from ray_hodge.formats.tables.header import column_key
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.tracks.rows import Rows
from ray_hodge.trips.fixes.tracks import ReadContext

_HEMISPHERES = {"lon": "(e|w|east|west)", "lat": "(n|s|north|south)"}
_AXIS_ORDER_IN_NAME = r"(lat|y)(?:itude)?(?:lo?ng|lon|x)|(?:lo?ng|lon|x)(?:itude)?(?:lat|y)"

# Units of angles, by the names that the user sees.
_DEGREES_AND_MINUTES = "degrees and minutes, as in 5500.24"
_SEMICIRCLES = "semicircles"
_UNITS_PER_DEGREE = {
    **{f"degrees times 10^{power}": 10.0**power for power in (7, 6, 5, 4, 8, 9)},
    _SEMICIRCLES: 2**31 / 180,
    "ten-thousandths of minutes": 600_000.0,
    "thousandths of seconds": 3.6e6,
}
_COMMON_UNIT_COUNT = 3  # with no domain to bear a unit out, only the first so many are tried

_MAX_METRES_PER_SECOND = 500
_SPEED_SAMPLE_FIXES = 100_000
_POSITION_SAMPLE_FIXES = 1000
_NEAR_DEGREES = 5  # from the domain


class _Unit(NamedTuple):
    """The unit in which a table's longitudes and latitudes seem to be written, and whether that is confirmed.

    A column's name or the domain's position can confirm it.
    """

    name: str
    is_sure: bool


class AxisOrder(NamedTuple):
    """The order of the two coordinates within one cell, and whether that order is certain."""

    is_latitude_first: bool
    is_sure: bool


def to_plain_degrees(
    positions: pl.DataFrame, axes: Mapping[str, int], table: Table, context: ReadContext
) -> pl.DataFrame:
    """Convert the longitudes and latitudes that were read from a table to signed decimal degrees."""
    _check_no_decimal_commas(axes, table)
    positions = _apply_hemispheres(positions, axes, table)

    sample = _sample_points(positions)
    are_plain = (np.abs(_median_point(sample)) <= 360).all()
    if "tracks_crs" in context.hints or not len(sample) or are_plain:
        return positions
    unit = _find_unit(sample, column_key(table.header[axes["lat"]]), context)
    if unit is None:
        return positions

    record = table.decide if unit.is_sure else table.guess
    record("unit of angles", f"took the coordinates for {unit.name}")
    return pl.DataFrame(_from_unit(positions.to_numpy(), unit.name), positions.columns, orient="row").fill_nan(None)


def find_axis_order(points: Floats, column_name: str, is_list: bool, context: ReadContext) -> AxisOrder:
    """Decide whether pairs of coordinates that each share one cell have the latitude first.

    The column's name decides, else the range of the numbers, else the domain's position. Failing those, lists follow
    GeoJSON, and other pairs of degrees have the latitude first.
    """
    match = re.search(_AXIS_ORDER_IN_NAME, column_key(column_name))
    if match:
        return AxisOrder(is_latitude_first=bool(match[1]), is_sure=True)

    middle = _median_point(points)
    swapped = middle[::-1]
    if could_be_degrees(middle) != could_be_degrees(swapped) and not context.holds_origin:
        return AxisOrder(is_latitude_first=could_be_degrees(swapped), is_sure=True)
    if _is_near_domain(middle, context) != _is_near_domain(swapped, context):
        return AxisOrder(is_latitude_first=_is_near_domain(swapped, context), is_sure=True)

    is_plane = not could_be_degrees(middle) or (context.holds_origin and context.dimensions is not None)
    return AxisOrder(is_latitude_first=not (is_list or is_plane), is_sure=is_plane)


def guess_axes(rows: Rows, context: ReadContext) -> Rows:
    """Call two coordinates either lon and lat or x and y, when nothing in their file says which they are."""
    if len(rows.axes) != 2:
        return rows
    if could_be_degrees(median_position(rows)) and (context.dimensions is None or not context.holds_origin):
        return _take_as_degrees(rows, context, is_guess=False)
    return _rename_axes(rows, ("x", "y"))


def median_position(rows: Rows) -> Floats:
    """Compute the median of each coordinate of some fixes, with 0 for a coordinate that is always empty."""
    return rows.table[list(rows.axes)].median().fill_null(0).to_numpy()


def use_degrees_if_likely(rows: Rows, context: ReadContext) -> Rows:
    """Treat a file's x and y as longitude and latitude, if they look like degrees.

    They do if they cover a tiny area far from their origin, where the domain lies on the globe.
    """
    if rows.axes != ("x", "y") or "tracks_crs" in context.hints:
        return rows
    points = _sample_points(rows.table["x", "y"])
    middle = _median_point(points)
    if not len(points) or not could_be_degrees(middle):
        return rows

    extent = np.ptp(np.quantile(points, [0.05, 0.95], axis=0), axis=0).max()
    is_tiny = 0 < extent < min(_NEAR_DEGREES, np.abs(middle).max() / 10)
    has_fine_decimals = (points != points.round(2)).any()
    may_lie_anywhere = context.degrees_at is None and context.is_open
    if is_tiny and has_fine_decimals and (may_lie_anywhere or _is_near_domain(middle, context)):
        return _take_as_degrees(rows, context, is_guess=True)
    return rows


def use_metres_if_too_fast(rows: Rows, context: ReadContext) -> Rows:
    """Treat coordinates as metres after all, if the guess that they are degrees would make the tracks far too fast."""
    return _take_as_metres(rows) if _are_too_fast_for_degrees(rows, context) else rows


def _are_too_fast_for_degrees(rows: Rows, context: ReadContext) -> bool:
    """Tell whether coordinates cannot be degrees, as the tracks would then cross continents in seconds.

    This holds only for tracks that lie about their origin, as in a room.
    """
    fixes = rows.table.select("track", "time", *rows.axes).drop_nulls().head(_SPEED_SAMPLE_FIXES)
    points = fixes[list(rows.axes)].to_numpy()
    if "tracks_crs" in context.hints or not len(fixes) or _is_near_domain(_median_point(points), context):
        return False

    labels = fixes["track"].hash().to_numpy()
    motion = Motion.from_labels(labels, fixes["time"].to_numpy(), to_cartesian(points, ("lon", "lat")), noise=0)
    is_moving = (motion.step_seconds > 0) & (motion.step_lengths > 0)
    is_about_origin = np.abs(_median_point(points)).max() < 3 * np.ptp(points, axis=0).max()
    if not (is_about_origin and is_moving.any()):
        return False

    speeds = motion.step_lengths[is_moving] / motion.step_seconds[is_moving]
    return bool(np.median(speeds) > _MAX_METRES_PER_SECOND)


def _take_as_degrees(rows: Rows, context: ReadContext, is_guess: bool) -> Rows:
    """Treat a file's coordinates as longitude and latitude and say so, unless its tracks would then be too fast."""
    if _are_too_fast_for_degrees(rows, context):
        return _take_as_metres(rows)
    if "tracks_crs" not in context.hints:
        note = "took the coordinates for degrees. If they are not, give --tracks-crs local"
        rows = rows.with_decision(Decision("degrees", rows.origin, note, is_guess and context.degrees_at is None))
    return _rename_axes(rows, ("lon", "lat"))


def _take_as_metres(rows: Rows) -> Rows:
    note = (
        "as degrees, its tracks would be faster than an airliner, so took the coordinates for metres. "
        "If they are degrees, give --tracks-crs EPSG:4326"
    )
    return _rename_axes(rows, ("x", "y")).with_decision(Decision("degrees", rows.origin, note, is_guess=True))


def _rename_axes(rows: Rows, axes: tuple[str, str]) -> Rows:
    new_names = dict(zip(rows.axes, axes, strict=True))
    return replace(rows, table=rows.table.rename(new_names), axes=axes)


def _sample_points(positions: pl.DataFrame) -> Floats:
    """Take an evenly spread sample of a table's positions, leaving out those that are empty or all zero."""
    points = positions.gather_every(1 + len(positions) // _POSITION_SAMPLE_FIXES).drop_nulls().to_numpy()
    return points[points.any(axis=1)]


def _median_point(points: Floats) -> Floats:
    return np.median(points, axis=0) if len(points) else np.zeros(2)


def _is_near_domain(position: Floats, context: ReadContext) -> bool:
    return _degrees_from_domain(position, context) < _NEAR_DEGREES


def _degrees_from_domain(position: Floats, context: ReadContext) -> float:
    """Measure how far a longitude and latitude lie from the domain, or give infinity if either is not on the globe."""
    if context.degrees_at is None or not (np.abs(position) <= [360, 90]).all():
        return np.inf
    wrapped_difference = (position - context.degrees_at + 180) % 360 - 180
    return float(np.abs(wrapped_difference).max())


def _apply_hemispheres(positions: pl.DataFrame, axes: Mapping[str, int], table: Table) -> pl.DataFrame:
    """Make western longitudes and southern latitudes negative, if the table has a column of hemispheres for both."""
    hemisphere_columns = {axis: _find_hemisphere_column(table, axis, column) for axis, column in axes.items()}
    if None in hemisphere_columns.values():
        return positions

    for axis, column in hemisphere_columns.items():
        assert column is not None
        is_negative = table.texts(column).str.contains("^[swSW]").fill_null(False)
        positions = positions.with_columns((-positions[axis].abs()).zip_with(is_negative, positions[axis]))
    table.decide("hemispheres", "took the signs of the coordinates from the columns of hemispheres")
    return positions


def _find_hemisphere_column(table: Table, axis: str, axis_column: int) -> int | None:
    """Find the column of E and W, or of N and S, that is named for an axis or stands beside that axis's column."""
    name_pattern = rf"{axis}\w*(hemi\w*|dir\w*|ref|ind\w*|ns|ew)|(ns|ew|we)\w*"
    named = [column for column, name in enumerate(table.header) if re.fullmatch(name_pattern, column_key(name))]
    beside = [column for column in (axis_column + 1, axis_column - 1) if 0 <= column < len(table.header)]
    return next(
        (column for column in named + beside if table.sample_matches(column, f"(?i)^{_HEMISPHERES[axis]}$")), None
    )


def _find_unit(points: Floats, column_name: str, context: ReadContext) -> _Unit | None:
    """Find the unit of longitudes and latitudes that are too large to be degrees, or None if no unit fits."""
    power = re.search(r"e([4-9])$", column_name)  # as in "latitudeE7"
    if power:
        return _Unit(f"degrees times 10^{power[1]}", is_sure=True)

    are_whole = (points == points.round()).all()
    if are_whole:
        units = list(_UNITS_PER_DEGREE)
    elif (np.abs(points) % 100 < 60).all():
        units = [_DEGREES_AND_MINUTES]
    else:
        return None
    middles = {unit: _median_point(_from_unit(points, unit)) for unit in units}

    if context.degrees_at is not None:
        nearest = min(units, key=lambda unit: _degrees_from_domain(middles[unit], context))
        return _Unit(nearest, is_sure=True) if _is_near_domain(middles[nearest], context) else None
    if not context.is_open:
        return None
    if are_whole and re.search("^position|semi", column_name):  # as FIT files have them
        return _Unit(_SEMICIRCLES, is_sure=False)

    # The last that fits is the coarsest unit, which leaves the position furthest from (0, 0).
    fitting = [unit for unit in units[:_COMMON_UNIT_COUNT] if could_be_degrees(middles[unit])]
    return _Unit(fitting[-1], is_sure=False) if fitting else None


def _from_unit(points: Floats, unit: str) -> Floats:
    """Convert angles from one of the known units to decimal degrees."""
    if unit == _DEGREES_AND_MINUTES:
        return np.trunc(points / 100) + np.fmod(points, 100) / 60

    # Some exports write a signed number of 32 bits as if it had no sign.
    units_per_degree = _UNITS_PER_DEGREE[unit]
    has_lost_sign = (points >= 2**31) & (units_per_degree < 1e8)
    return np.where(has_lost_sign, points - 2**32, points) / units_per_degree


def _check_no_decimal_commas(axes: Mapping[str, int], table: Table) -> None:
    """Refuse a comma-separated file in which decimal commas have split two coordinates into four cells."""
    first, second = sorted(axes.values())
    if table.separator != "," or second != first + 1 or second + 2 >= len(table.header):
        return

    whole_columns = first, first + 2
    decimal_columns = first + 1, first + 3
    if not all(table.sample_matches(column, r"^-?\d{1,3}$") for column in whole_columns):
        return
    if not all(table.sample_matches(column, r"^\d+$") for column in decimal_columns):
        return

    # Whole degrees have no leading zero, and never four digits.
    if any(table.sample(column).str.contains(r"^0\d|^\d{4}").any() for column in decimal_columns):
        number = f"{table.sample(first)[0]},{table.sample(second)[0]}"
        raise InputError(
            f"{table.where(0)}: {number} seems to be one number with a decimal comma, which has pushed the cells out "
            "of their columns. Export it with decimal points, or with semicolons between the cells."
        )
