"""Which column is which: by a flag, else by our own name for it, else by its usual names."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed
from ray_hodge.formats.tables.header import key_of, words_of
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.tracks.rows import ID_COLUMNS, NoTracksError
from ray_hodge.trips.fixes.tracks import ReadContext

NONE = "none"  # as a flag's value: do without this column
_MOVERS = (
    "vehicle device vessel ship boat bus taxi car truck user person animal individual tag agent object target unit"
)
# Of each role's groups of names, the first that the table has counts.
_USUAL = {
    "trip": (
        "track trackid trackname trackno tracknumber trackfid traj trajid trajectory trajectoryid",
        "trip tripid tripno tripnumber journey journeyid voyage voyageid flightid rideid shapeid",
    ),
    "mover": (
        "mmsi icao24 individuallocalidentifier",
        " ".join(f"{name}id" for name in _MOVERS.split()) + " assetid trackerid visitorid vehicleref imei uid",
        _MOVERS.removesuffix(" unit") + " visitor tracker",
        "vesselname shipname vehiclename devicename",
        "callsign",
        "imo",
    ),
    "label": ("id identifier", "name"),
    "time": (
        "time timestamp datetime basedatetime t ts tst epoch unixtime timeutc utctime datetimeutc timestamputc utc "
        "timestamps timestampms fixtime gpstime recordedat recordedattime zeit uhrzeit zeitstempel heure hora "
        "positiont",
    ),
    "date": ("date dateutc utcdate datum fecha", "day"),
    "year": ("year yr yyyy jahr",),
    "month": ("month mon monat",),
    "day": ("day dd dayofmonth",),
    "yearday": ("yday doy dayofyear julianday jday",),
    "hour": ("hour hr hh hours stunde",),
    "minute": ("minute min minutes mins",),
    "second": ("second sec ss seconds secs sekunde",),
    "seconds": ("seconds secs sec elapsed elapsedseconds times unix",),
    "sequence": (
        "frame frames frameid frameno framenum framenumber frameindex frameidx step timestep tick seq seqno sequence "
        "sequenceno sequencenumber shapeptsequence ptsequence pointsequence pointorder vertexindex fixnumber",
        "order",
    ),
    "validity": ("visible valid isvalid validity validfix gpsvalid fixvalid fix gpsfix fixtype fixquality",),
    "outlier": ("outlier isoutlier manuallymarkedoutlier algorithmmarkedoutlier importmarkedoutlier invalid",),
    "status": ("status gpsstatus fixstatus",),
    "accuracy": (
        "accuracy horizontalaccuracy haccuracy hacc acc eph gpsaccuracy locationaccuracy accuracym accuracymeters "
        "horizontalerror positionerror locationerrornumerical eobshorizontalaccuracyestimate argoserrorradius",
    ),
    "lon": ("lon lng long longitude longitud longitudine langengrad laengengrad",),
    "lat": ("lat latitude latitud latitudine breitengrad",),
    "x": ("x easting xcoord xcoordinate coordx posx xpos positionx pointx utmx xm",),
    "y": ("y northing ycoord ycoordinate coordy posy ypos positiony pointy utmy ym",),
    "z": ("z zcoord zcoordinate coordz posz zpos positionz pointz zm",),
    "floor": ("floor floorid floorname floorno floornumber storey", "level"),
    "node": ("node nodeid",),
    "sensor": ("sensor sensorid",),
    "shape": ("geometry geom wkt thegeom wktgeom point shape location position latlng latlon coordinates polyline",),
}
_WORDS = {"time": "time timestamp datetime", "lon": _USUAL["lon"][0], "lat": _USUAL["lat"][0]}  # in longer names
_WORDS |= {"accuracy": "accuracy"}
# A name with one of these words is about something else than the position.
_NO_POSITION = {"velocity", "vel", "speed", "acceleration", "accel", "acc", "force", "gyro", "mag"}
_NO_POSITION |= {"error", "err", "std", "var", "sigma", "size", "scale", "offset", "delta"}
_ASIDES = {"year", "month", "day", "yearday", "hour", "minute", "second", "seconds", "validity", "outlier", "status"}
_NAMES_OF_MOVERS = " ".join(_USUAL["mover"][2:5]).split()
_FLAGS = {"lon": "x", "lat": "y", "date": "time", "trip": "track", "mover": "track", "label": "track"}
_LIVE_KEYS: dict[str, tuple[str, ...]] = {"track": ("trip", "mover", "label")}
_LIVE_KEYS |= {role: (role,) for role in ("time", "lon", "lat", "x", "y", "z", "floor", "node", "sensor", "accuracy")}
_OPTIONS = "track_column", "time_column", "x_column", "y_column", "floor_column"


def known_names(hints: Mapping[str, Any]) -> set[str]:
    usual = {name for role in _USUAL.keys() - _ASIDES for group in _USUAL[role] for name in group.split()}
    return usual | {key_of(hints[option]) for option in _OPTIONS if option in hints}


@lru_cache(4096)
def live_role(name: str) -> tuple[str, int] | None:
    """The key of a live fix that a column's name stands for, and its rank among that key's names. Lower ones count."""
    key, words = key_of(name), set(words_of(name))
    for role, own in _LIVE_KEYS.items():
        groups = [group.split() for each in own for group in _USUAL[each]]
        if ranks := [rank for rank, group in enumerate(groups, 1) if key in group]:
            return role, ranks[0] * (key != role)
    return next(((role, 99) for role, own in _WORDS.items() if words & set(own.split())), None)


class ColumnMatcher:
    def __init__(self, table: Table, reading: ReadContext) -> None:
        self._table, self._reading, self._hints = table, reading, reading.hints
        self._taken = {key_of(self._hints[option]) for option in _OPTIONS if option in self._hints}

    def axes(self) -> dict[str, int]:
        """The columns by axis. Empty if there is no whole set."""
        if self.is_flagged("x") or self.is_flagged("y"):
            return self._flagged_axes()
        for candidates in (self._exact, self._usual):
            for axes in self._choices():
                is_one_cell = len(axes) > 1 and candidates(axes[0]) == candidates(axes[1])  # such as lat_lon
                if all(map(candidates, axes)) and not is_one_cell:
                    return {axis: self._only(axis, self._exact(axis) or self._usual(axis)) for axis in axes}
        return {}

    def paired_axes(self) -> dict[str, int]:
        """The first columns whose names differ only in their axis, such as `vehicle_x` and `vehicle_y`."""
        axes = ("x", "y", "z") if self._reading.dimensions == 3 else ("x", "y")
        groups: dict[tuple[str, ...], dict[str, int]] = defaultdict(dict)  # by the other words of their names
        for at, name in enumerate(self._table.header):
            words = words_of(re.sub(r"^([XYZ])(?=[A-Z][a-z])", r"\1 ", name))
            own = [axis for axis in axes if axis in words]
            if len(own) == 1 and _NO_POSITION.isdisjoint(words):
                groups[tuple(word for word in words if word != own[0])].setdefault(own[0], at)
        whole = [{axis: group[axis] for axis in axes} for group in groups.values() if len(group) == len(axes)]
        if whole[1:]:
            taken, passed_over = self._named(list(whole[0].values())), self._named([each["x"] for each in whole[1:]])
            cure = "--x-column and --y-column choose another position or body part"
            self._table.guess("position", f"took {taken} for the position, and not {passed_over}. {cure}")
        return whole[0] if whole else {}

    def rivals(self, role: str) -> list[int]:
        """The columns that could each have a role, if no flag has chosen."""
        return [] if self.is_flagged(role) else self._exact(role) or self._usual(role)

    def no_axes_error(self) -> InputError:
        choices = self._choices()
        nearest = max(choices, key=lambda axes: sum(bool(self._usual(axis)) for axis in axes) / len(axes))
        places = ", or ".join(" and ".join(axes) for axes in choices)
        error = self._table.lacks(
            listed([axis for axis in nearest if not self._usual(axis)]),
            f"Name the columns track, time, and {places}; or give --x-column and --y-column.",
        )
        return error if any(map(self._usual, nearest)) or self._exact("time") else NoTracksError(str(error))

    def is_flagged(self, role: str) -> bool:
        return f"{role}_column" in self._hints

    def one(self, role: str) -> int | None:
        if self.is_flagged(role):
            return self._flagged(role)
        found = self._exact(role) or self._usual(role)
        return self._only(role, found) if found else None

    def all(self, role: str) -> list[int]:
        return self._usual(role)

    def track(self) -> list[int]:
        """The columns that name a track: none, one, or those of a vehicle and of its trips."""
        if self.is_flagged("track"):
            return [] if (column := self.one("track")) is None else [column]
        movers = next(filter(None, self._groups("mover", self._may_name_movers)), [])
        if exact := self._exact("track"):
            self._check_no_heading(column := self._only("track", exact), movers)
            return [column]
        if trips := next(filter(None, self._groups("trip", self._is_filled)), []):
            trip = self._same("trip", trips)
            self._check_no_heading(trip, movers)
            return [max(movers, key=lambda mover: self._count(mover, trip)), trip] if movers else [trip]
        if movers:
            return [self._finest(self._same("mover", movers))]
        if labels := next(filter(None, self._groups("label", self._recurs)), []):
            return [self._same("mover", labels)]
        others = [at for at, name in enumerate(self._table.header) if words_of(name)[-1:] == ["id"]]
        taken = [at for role in ("node", "sensor", "floor", "sequence") for at in self._usual(role)]
        others = [at for at in others if at not in taken]
        if others := [at for at in others if self._recurs(at) and self._count(at) > 1]:
            raise InputError(
                f"{self._table.locate(-1)}: {self._named(others)} may tell tracks apart. "
                f"Choose with --track-column, or give --track-column {NONE} if all rows are one track."
            )
        return []

    def line_names(self) -> int | None:
        """The column of names in a table with a whole track in each row, where no name need recur."""
        found = self._usual("trip") + self._usual("mover") + self._usual("label")
        return self.one("track") if self.is_flagged("track") or self._exact("track") else next(iter(found), None)

    def carried(self) -> dict[str, int]:
        """The columns of --carry that this table has, by the names that were given."""
        found = {name: self._named_so(name) for name in self._hints.get("carry", ())}
        return {name: columns[0] for name, columns in found.items() if columns}

    def _choices(self) -> list[tuple[str, ...]]:
        ids: list[tuple[str, ...]] = [(name,) for name in ID_COLUMNS] if self._reading.nodes else []
        if self._reading.dimensions is None:
            return [("lon", "lat"), ("x", "y", "z"), ("x", "y"), *ids]
        return [*ids, ("x", "y", "z")] if self._reading.dimensions == 3 else [*ids, ("lon", "lat"), ("x", "y")]

    def _flagged_axes(self) -> dict[str, int]:
        """The axes are `first` and `second` if the names do not say what they are."""
        found = {}
        for axis, other in (("x", "lon"), ("y", "lat")):
            column = self.one(axis) if self.is_flagged(axis) or not self._usual(other) else self.one(other)
            if column is None:
                raise self._table.lacks(f"{other} or {axis}", f"Give --{axis}-column too.")
            found[axis] = column
        if self._reading.dimensions == 3:
            if (z := self.one("z")) is None:
                raise self._table.lacks("z", "A surface needs it: name it so.")
            return found | {"z": z}
        names = [self._table.header[column] for column in found.values()]
        words = {word for name in names for word in (*words_of(name), key_of(name))}
        for axes in (("lon", "lat"), ("x", "y")):
            if all(words & set(_USUAL[axis][0].split()) for axis in axes):
                return dict(zip(axes, found.values(), strict=True))
        return dict(zip(("first", "second"), found.values(), strict=True))

    def _flagged(self, role: str) -> int | None:
        if found := self._named_so(name := self._hints[f"{role}_column"]):
            return self._only(role, found)
        if name.lower() == NONE:
            return None
        raise self._table.lacks(repr(name), f"Check --{role}-column.")

    def _named_so(self, name: str) -> list[int]:
        """The columns that a user means by a name, or else by a number from 1."""
        header = self._table.header
        spellings: list[Callable[[str], str]] = [str.strip, lambda text: text.strip().casefold(), key_of]
        for spelt in spellings:
            if spelt(name) and (found := [at for at, each in enumerate(header) if spelt(each) == spelt(name)]):
                return found
        return [at for at in range(len(header)) if name.strip() == str(at + 1)]

    def _exact(self, role: str) -> list[int]:
        return [at for at, name in enumerate(self._table.header) if name.lower() == role and role not in self._taken]

    def _usual(self, role: str) -> list[int]:
        return next(filter(None, self._groups(role, lambda _: True)), [])

    def _groups(self, role: str, fits: Callable[[int], bool]) -> Iterator[list[int]]:
        free = {at: name for at, name in enumerate(self._table.header) if key_of(name) not in self._taken}
        for group in _USUAL[role]:
            yield [at for at, name in free.items() if key_of(name) in group.split() and fits(at)]
        words = set(_WORDS.get(role, "").split())
        barred = _NO_POSITION if role in ("lon", "lat") else {"zone"}
        yield [at for at, name in free.items() if words & set(words_of(name)) and barred.isdisjoint(words_of(name))]

    def _only(self, role: str, found: Sequence[int]) -> int:
        if not found[1:]:
            return found[0]
        place, names, flag = self._table.locate(-1), self._table.header, f"{_FLAGS.get(role, role)}_column"
        if len({names[at].lower() for at in found}) == 1:
            raise InputError(f"{place}: two columns are named {names[found[0]].lower()}. Rename one.")
        cure = f"Choose with --{flag.replace('_', '-')}" if flag in _OPTIONS else f"Name the right one {role}"
        what = "track" if flag == "track_column" else role
        raise InputError(f"{place}: {self._named(found)} could each be the {what}. {cure}.")

    def _same(self, role: str, found: list[int]) -> int:
        """Columns that part the rows alike are no rivals."""
        is_alike = not found[1:] or {self._count(at) for at in found} == {self._count(*found)}
        return found[0] if is_alike else self._only(role, found)

    def _finest(self, mover: int) -> int:
        """An id beats a name, if each id has one name and some name has several ids."""
        name = key_of(self._table.header[mover])
        ids = next(self._groups("label", self._recurs)) if name in _NAMES_OF_MOVERS else []
        return next((at for at in ids if self._count(mover) < self._count(at) == self._count(mover, at)), mover)

    def _may_name_movers(self, column: int) -> bool:
        """Some loggers have a `tag` for the kind of each point: T on a track, and other letters for waypoints."""
        is_tag = key_of(self._table.header[column]) == "tag" and "T" in self._table.sample(column)
        return self._is_filled(column) and not (is_tag and self._table.holds(column, "^[TCVDG]$"))

    def _check_no_heading(self, column: int, movers: Sequence[int]) -> None:
        """Refuse a column named "track" that may be the course over ground, as in aviation and in gpsd."""
        if not movers or key_of(self._table.header[column]) != "track":
            return
        courses = self._table.texts(column).drop_nulls().cast(pl.Float64, strict=False)
        is_course = len(courses) and courses.is_between(0, 360).fill_null(False).all() and (courses > 50).any()
        if is_course and self._count(column, movers[0]) > max(self._count(column), self._count(movers[0])):
            raise InputError(
                f"{self._table.locate(-1)}: {self._named([column])} may be a course in degrees, and "
                f"{self._named(movers[:1])} the track. Choose with --track-column."
            )

    def _named(self, columns: Sequence[int]) -> str:
        return listed([repr(self._table.header[at]) for at in columns], 12)

    def _count(self, *columns: int) -> int:
        return pl.DataFrame([self._table.texts(at) for at in columns]).drop_nulls().n_unique()

    def _is_filled(self, column: int) -> bool:
        return self._table.texts(column).count() > 0

    def _recurs(self, column: int) -> bool:
        """A column with a new value in each row counts rows, and not tracks."""
        filled = self._table.texts(column).count()
        return 2 * filled > len(self._table) and (filled == 1 or self._count(column) < 0.9 * filled)
