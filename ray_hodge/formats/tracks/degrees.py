"""Longitudes and latitudes that are not plain degrees, and plain coordinates that are degrees."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import could_be_degrees
from ray_hodge.formats.decisions import Decision
from ray_hodge.formats.sense.motion import Motion, in_space
from ray_hodge.formats.tables.header import key_of
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.tracks.rows import Rows
from ray_hodge.trips.fixes.tracks import ReadContext

_HEMISPHERES = {"lon": "(e|w|east|west)", "lat": "(n|s|north|south)"}
_MINUTES, _SEMICIRCLES = "degrees and minutes, as in 5500.24", "semicircles"
_SCALES = {f"degrees times 10^{power}": 10.0**power for power in (7, 6, 5, 4, 8, 9)}
_SCALES |= {_SEMICIRCLES: 2**31 / 180, "ten-thousandths of minutes": 600_000.0, "thousandths of seconds": 3.6e6}
_FASTEST = 500  # metres a second
_SAMPLE = 100_000  # fixes
_NEAR = 5  # degrees from the domain


def in_degrees(place: pl.DataFrame, axes: Mapping[str, int], table: Table, reading: ReadContext) -> pl.DataFrame:
    """Give `lon` and `lat` their signs and their unit."""
    _check_no_decimal_commas(axes, table)
    sides = [_hemisphere_column(table, axis, at) for axis, at in axes.items()]
    if None not in sides:
        for axis, at in zip(axes, sides, strict=True):
            assert at is not None
            is_negative = table.texts(at).str.contains("^[swSW]").fill_null(False)
            place = place.with_columns((-place[axis].abs()).zip_with(is_negative, place[axis]))
        table.decide("hemispheres", "took the signs of the coordinates from the columns of hemispheres")
    sample = place.gather_every(1 + len(place) // 1000).drop_nulls().to_numpy()
    sample = sample[sample.any(axis=1)]
    if "tracks_crs" in reading.hints or not len(sample) or (np.abs(_middle(sample)) <= 360).all():
        return place
    if unit := _unit_of(sample, key_of(table.header[axes["lat"]]), reading):
        name, is_sure = unit
        (table.decide if is_sure else table.guess)("unit of angles", f"took the coordinates for {name}")
        return pl.DataFrame(_converted(place.to_numpy(), name), place.columns, orient="row").fill_nan(None)
    return place


def is_latitude_first(points: Floats, name: str, is_list: bool, reading: ReadContext) -> tuple[bool, bool]:
    """Tell the order of two coordinates in one cell, and whether that is sure. Lists follow GeoJSON."""
    if found := re.search(r"(lat|y)(?:itude)?(?:lo?ng|lon|x)|(?:lo?ng|lon|x)(?:itude)?(?:lat|y)", key_of(name)):
        return bool(found[1]), True
    middle = _middle(points)
    if could_be_degrees(middle) != could_be_degrees(middle[::-1]) and not reading.holds_origin:
        return not could_be_degrees(middle), True
    if _is_near(middle, reading) != _is_near(middle[::-1], reading):
        return not _is_near(middle, reading), True
    is_plane = not could_be_degrees(middle) or (reading.holds_origin and reading.dimensions is not None)
    return not (is_list or is_plane), is_plane


def in_likely_axes(rows: Rows, reading: ReadContext) -> Rows:
    """Name the axes of coordinates that say neither what they are, nor in what system."""
    if len(rows.axes) != 2:
        return rows
    middle = rows.table[list(rows.axes)].median().fill_null(0).to_numpy()
    is_degrees = could_be_degrees(middle) and (reading.dimensions is None or not reading.holds_origin)
    return _as_degrees(rows, reading, False) if is_degrees else _renamed(rows, ("x", "y"))


def with_plain_degrees(rows: Rows, reading: ReadContext) -> Rows:
    """Take `x` and `y` for degrees if they are a speck, far from their origin, where the domain lies on the globe."""
    if rows.axes != ("x", "y") or "tracks_crs" in reading.hints:
        return rows
    points = rows.table["x", "y"].gather_every(1 + len(rows.table) // 1000).drop_nulls().to_numpy()
    if not len(points := points[points.any(axis=1)]) or not could_be_degrees(middle := _middle(points)):
        return rows
    extent = np.ptp(np.quantile(points, [0.05, 0.95], axis=0), axis=0).max()
    is_speck = 0 < extent < min(_NEAR, np.abs(middle).max() / 10) and (points != points.round(2)).any()
    has_no_place = reading.degrees_at is None and reading.is_open
    return _as_degrees(rows, reading, True) if is_speck and (has_no_place or _is_near(middle, reading)) else rows


def unless_too_fast(rows: Rows, reading: ReadContext) -> Rows:
    """Take guessed degrees for plain coordinates, if that makes far more sense."""
    if not _are_too_fast_for_degrees(rows, reading):
        return rows
    note = (
        "as degrees, its tracks would be faster than an airliner, so took the coordinates for metres. "
        "If they are degrees, give --tracks-crs EPSG:4326"
    )
    return _renamed(rows, ("x", "y")).deciding(Decision("degrees", rows.origin, note, is_guess=True))


def _are_too_fast_for_degrees(rows: Rows, reading: ReadContext) -> bool:
    """Whether tracks lie about their origin, as those in a room do, and would cross continents in seconds."""
    fixes = rows.table.select("track", "time", *rows.axes).drop_nulls().head(_SAMPLE)
    points = fixes[list(rows.axes)].to_numpy()
    if "tracks_crs" in reading.hints or not len(fixes) or _is_near(_middle(points), reading):
        return False
    motion = Motion.of(fixes["track"].hash().to_numpy(), fixes["time"].to_numpy(), in_space(points, ("lon",)), 0)
    is_step = (motion.seconds > 0) & (motion.lengths > 0)
    is_about_origin = np.abs(_middle(points)).max() < 3 * np.ptp(points, axis=0).max()
    if not (is_about_origin and is_step.any()):
        return False
    return bool(np.median(motion.lengths[is_step] / motion.seconds[is_step]) > _FASTEST)


def _as_degrees(rows: Rows, reading: ReadContext, is_guess: bool) -> Rows:
    if _are_too_fast_for_degrees(rows, reading):
        return unless_too_fast(_renamed(rows, ("lon", "lat")), reading)
    if "tracks_crs" not in reading.hints:
        note = "took the coordinates for degrees. If they are not, give --tracks-crs local"
        rows = rows.deciding(Decision("degrees", rows.origin, note, is_guess and reading.degrees_at is None))
    return _renamed(rows, ("lon", "lat"))


def _renamed(rows: Rows, axes: tuple[str, str]) -> Rows:
    return replace(rows, table=rows.table.rename(dict(zip(rows.axes, axes, strict=True))), axes=axes)


def _middle(points: Floats) -> Floats:
    return np.median(points, axis=0) if len(points) else np.zeros(2)


def _is_near(place: Floats, reading: ReadContext) -> bool:
    return _degrees_away(place, reading) < _NEAR


def _degrees_away(place: Floats, reading: ReadContext) -> float:
    if reading.degrees_at is None or not (np.abs(place) <= [360, 90]).all():
        return np.inf
    return float(np.abs((place - reading.degrees_at + 180) % 360 - 180).max())


def _hemisphere_column(table: Table, axis: str, column: int) -> int | None:
    """The column of an axis's hemispheres, which stands beside it or is named so."""
    beside = [at for at in (column + 1, column - 1) if 0 <= at < len(table.header)]
    names = rf"{axis}\w*(hemi\w*|dir\w*|ref|ind\w*|ns|ew)|(ns|ew|we)\w*"
    named = [at for at, name in enumerate(table.header) if re.fullmatch(names, key_of(name))]
    return next((at for at in named + beside if table.holds(at, f"(?i)^{_HEMISPHERES[axis]}$")), None)


def _unit_of(points: Floats, name: str, reading: ReadContext) -> tuple[str, bool] | None:
    """The unit that makes degrees of large numbers, and whether the name or the domain bears it out."""
    if power := re.search(r"e([4-9])$", name):
        return f"degrees times 10^{power[1]}", True
    is_whole = (points == points.round()).all()
    units = list(_SCALES) if is_whole else [_MINUTES] * bool((np.abs(points) % 100 < 60).all())
    places = {unit: _middle(_converted(points, unit)) for unit in units}
    if reading.degrees_at is not None:
        best = min(places, key=lambda unit: _degrees_away(places[unit], reading), default=None)
        return (best, True) if best and _is_near(places[best], reading) else None
    if not reading.is_open:
        return None
    if is_whole and re.search("^position|semi", name):  # as FIT files have them
        return _SEMICIRCLES, False
    fitting = [unit for unit in units[:3] if could_be_degrees(places[unit])]
    return (fitting[-1], False) if fitting else None


def _converted(points: Floats, unit: str) -> Floats:
    if unit == _MINUTES:
        return np.trunc(points / 100) + np.fmod(points, 100) / 60
    # Some exports write a signed number of 32 bits as if it had no sign.
    return np.where((points >= 2**31) & (_SCALES[unit] < 1e8), points - 2**32, points) / _SCALES[unit]


def _check_no_decimal_commas(axes: Mapping[str, int], table: Table) -> None:
    """Refuse coordinates whose decimals have slid into the next columns."""
    first, second = sorted(axes.values())
    if table.separator != "," or second != first + 1 or second + 2 >= len(table.header):
        return
    wholes, decimals = (first, second + 1), (second, second + 2)
    if not all(table.holds(at, r"^-?\d{1,3}$") for at in wholes) or not all(
        table.holds(at, r"^\d+$") for at in decimals
    ):
        return
    if any(table.sample(at).str.contains(r"^0\d|^\d{4}").any() for at in decimals):
        number = f"{table.sample(first)[0]},{table.sample(second)[0]}"
        raise InputError(
            f"{table.where(0)}: {number} seems to be one number with a decimal comma, which has pushed the cells out "
            "of their columns. Export it with decimal points, or with semicolons between the cells."
        )
