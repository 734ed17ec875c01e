"""From records as they were sent to fixes on the domain. Each record becomes a fix, or gets a reason."""

from collections.abc import Mapping, Sequence
from datetime import date
from numbers import Integral, Real
from operator import methodcaller
from typing import Any

import numpy as np
import polars as pl

from ray_hodge.arrays import Bools, Floats, Ints
from ray_hodge.client.paths import Locator
from ray_hodge.domain.features import floor_name
from ray_hodge.domain.frame import DEGREES, LOCAL, MAX_COORDINATE, convert
from ray_hodge.domain.layout import Layout
from ray_hodge.domain.plan import Plan
from ray_hodge.files.table import seconds_of
from ray_hodge.files.track_csv import ID_COLUMNS
from ray_hodge.live import reasons
from ray_hodge.region.targets.visits import Fixes

MAX_ID = 128  # characters
_AHEAD_SECONDS = 10 * 365 * 86400  # one fix from a clock this wrong would make all its track's next ones late
# In the order of precedence, each with its cure.
FAULTS = {
    reasons.NO_ID: 'Give each fix a "track"',
    reasons.BAD_ID: f"Use up to {MAX_ID} characters, and no control characters",
    reasons.BAD_TIME: 'Give "time" as ISO 8601 or as seconds since 1970, and under ten years ahead',
    reasons.WRONG_AXES: "Send lon and lat to a network in degrees and x and y to any other, or build it with --crs",
    reasons.NO_POSITION: 'Give "lon" and "lat" (not both 0), or "x" and "y"; a surface needs "z" too, or "node"',
    reasons.BAD_POSITION: "Give numbers within the range of the coordinate system",
    reasons.UNKNOWN_FLOOR: 'Give "floor" as the domain names it',
    reasons.UNKNOWN_NODE: "Give the id of a node that has links",
}
SOUND = -1  # in place of a fault's number


class _Columns:
    """The records' values as text, as a CSV file would have them."""

    def __init__(self, records: Sequence[Mapping[str, Any]]) -> None:
        self._records, self._keys = records, set().union(*records)

    def has(self, key: str) -> bool:
        return key in self._keys

    def texts(self, key: str) -> pl.Series:
        if key not in self._keys:
            return pl.Series(dtype=pl.String).extend_constant(None, len(self._records))
        values = list(map(methodcaller("get", key), self._records))
        try:
            texts = pl.Series(values, dtype=pl.String) if set(map(type, values)) == {str} else None
        except (TypeError, ValueError):  # half of a surrogate pair
            texts = None
        texts = (pl.Series(list(map(_text, values)), dtype=pl.String) if texts is None else texts).str.strip_chars()
        return texts.replace("", None) if texts.str.len_bytes().min() == 0 else texts

    def points(self, axes: Sequence[str]) -> tuple[Bools, Floats]:
        """Which records have these, and their values: NaN for what is no number."""
        columns = [self.texts(axis) for axis in axes]
        given = np.all([column.is_not_null().to_numpy() for column in columns], axis=0)
        return given, np.column_stack([column.cast(pl.Float64, strict=False).to_numpy() for column in columns])


def _text(value: Any) -> str | None:
    if value is None:
        return None
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Real) and not isinstance(value, bool):
        return str(value) if isinstance(value, Integral) else repr(float(value))
    return value if isinstance(value, str) and value.encode(errors="replace").decode() == value else "\0"


class Intake:
    def __init__(self, layout: Layout, locator: Locator) -> None:
        self._domain, self._locator = layout.domain, locator
        self._dimensions = layout.mesh.points.shape[1]
        self.place_width = 3 if isinstance(self._domain, Plan) else 1

    def read(self, records: Sequence[Mapping[str, Any]], today: float) -> tuple[Fixes, Ints]:
        """The sound fixes, and for each record its place among `FAULTS`, or SOUND."""
        columns = _Columns(records)
        ids, times = columns.texts("track"), seconds_of(columns.texts("time")).to_numpy()
        places, found = self._places(columns)
        found |= {
            reasons.NO_ID: ids.is_null().to_numpy(),
            reasons.BAD_ID: ((ids.str.len_chars() > MAX_ID) | ids.str.contains(r"\p{Cc}")).fill_null(False).to_numpy(),
            reasons.BAD_TIME: ~(times < today + _AHEAD_SECONDS),
        }
        none = np.zeros(len(times), bool)
        faults = np.select([found.get(reason, none) for reason in FAULTS], range(len(FAULTS)), SOUND)
        sound = np.flatnonzero(faults == SOUND)
        names = (ids := ids.gather(sound)).unique(maintain_order=True)
        track = ids.cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int64)
        return Fixes(names.to_list(), track, times[sound], places[sound]), faults

    def _places(self, columns: _Columns) -> tuple[Floats, dict[str, Bools]]:
        domain, (points, found) = self._domain, self._points(columns)
        if isinstance(domain, Plan):
            floors = self._floors(domain, columns) if domain.floors else np.zeros(len(points))
            return np.column_stack([points, floors]), found | {reasons.UNKNOWN_FLOOR: floors < 0}
        nodes, usable = np.zeros(len(points)), np.flatnonzero(~np.any(list(found.values()), axis=0))
        nodes[usable] = self._locator.nearest_nodes(points[usable], np.zeros(len(usable), np.int64))
        for key in filter(columns.has, reversed(ID_COLUMNS)):
            named = (ids := columns.texts(key)).is_not_null().to_numpy()
            nodes[named] = domain.nodes_named(ids.drop_nulls().str.head(MAX_ID + 1).to_numpy().astype(str))
            found = {reason: holds & ~named for reason, holds in found.items()}
        return nodes[:, None], found | {reasons.UNKNOWN_NODE: nodes < 0}

    def _points(self, columns: _Columns) -> tuple[Floats, dict[str, Bools]]:
        """In the plane."""
        frame = self._domain.frame
        plain, points = columns.points("xyz"[: self._dimensions])
        wrong, none = plain & (not frame.suits("x, y")), ~plain
        wild: Any = (np.abs(points[:, :2]) > [360, 90]).any(axis=1) & bool(frame.centre)
        if self._dimensions == 2 and columns.has("lon"):
            given, degrees = columns.points(["lon", "lat"])
            given &= ~(plain & (frame.crs == LOCAL))
            points[given] = convert(degrees[given], DEGREES, frame.crs)
            wrong[given], none[given] = not frame.suits("lon, lat"), ~degrees[given].any(axis=1)
            wild[given] = (np.abs(degrees[given]) > [360, 90]).any(axis=1) & (frame.crs != LOCAL)
        with np.errstate(invalid="ignore", over="ignore"):
            points = frame.to_plane(points)
        wild |= ~(np.abs(points) <= MAX_COORDINATE).all(axis=1)
        return points, {reasons.WRONG_AXES: wrong, reasons.NO_POSITION: none, reasons.BAD_POSITION: wild}

    @staticmethod
    def _floors(plan: Plan, columns: _Columns) -> Floats:
        texts = columns.texts("floor").fill_null(plan.floors[0] if len(plan.floors) == 1 else "")
        number = {name: floor for floor, name in enumerate(plan.floors)}
        numbers = {text: number.get(floor_name(text), -1) for text in texts.unique()}
        return texts.replace_strict(numbers, return_dtype=pl.Float64).to_numpy()
