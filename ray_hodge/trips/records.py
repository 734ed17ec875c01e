"""The results of classifying, as users get them: trips, and the classes that the trips fall into."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Floats, Ints, Lines
from ray_hodge.base.garbage import gc_paused
from ray_hodge.base.sparse_rows import SparseRows

# The cuts that a trip crosses, in order. Each is a landmark's name, with 1 or -1 for the direction.
Word: TypeAlias = list[tuple[str, int]]

# What a trip's `uncertain` may list beside the names of obstacles.
LONG_WAY_ROUND = "a long way round"  # on a graph, the path between two of its fixes is far from straight
LONG_WORD = "word too long"  # so that it has no word

# The keys of a trip's record.
_FIGURES = "duration", "length", "longest_gap"
_FIELDS = "track", "trip", "source", "target", "start", "end", "class", "label", "winding", "h", "uncertain", *_FIGURES
_BATCH_FIELDS = "rare", "unusual", "unusual_because"

# A carried column with one of these names is written with "track_" before it.
_RESERVED_NAMES = {*_FIELDS, *_BATCH_FIELDS, "word", "geometry", "geom", "fid"}


@dataclass(frozen=True, kw_only=True)
class Trip:
    """One passage of a track from a gate to a gate, with its class.

    Attributes:
        track: The name of its track.
        trip: Its number within its track, from 1.
        source: The gate that it left.
        target: The gate that it entered.
        start: When it left, in UTC.
        end: When it entered, in UTC.
        class_id: The id of its class, which is the same in every run and release.
        label: Its class in plain words. In a batch, they tell it from the other classes between its gates.
        winding: Its counter-clockwise turns about each landmark beyond those of the direct way, where not 0.
        word: The cuts that it crossed, in order and with signs. Only if classes are by homotopy.
        h: The sum of each harmonic form along it.
        uncertain: The obstacles that its line cut through, so that the side is a guess.
        duration: The seconds from start to end, or None if its track has no times.
        length: The metres along its line.
        longest_gap: The most seconds between two of its fixes, or None if its track has no times.
        rare: Whether its class is no main route. It is None in a stream, which cannot know.
        unusual: How strange it is among its peers: 0 if it is not, or has too few. It is None in a stream.
        unusual_because: The reason with its figures, if it stands out in any one respect.
        columns: The value at its start of each column that was carried over from the tracks.
        line: Its points from gate to gate, in the domain's coordinates.
    """

    track: str
    trip: int
    source: str
    target: str
    start: datetime
    end: datetime
    class_id: str
    label: str = field(compare=False)
    winding: dict[str, int]
    word: Word | None = None
    h: dict[str, float]
    uncertain: list[str]
    duration: float | None = field(default=None, compare=False)
    length: float | None = field(default=None, compare=False)
    longest_gap: float | None = field(default=None, compare=False)
    rare: bool | None = field(default=None, compare=False)
    unusual: float | None = field(default=None, compare=False)
    unusual_because: str | None = field(default=None, compare=False)
    columns: dict[str, str | None] = field(default_factory=dict, compare=False)
    line: Floats = field(repr=False, compare=False)
    _shape: Floats | None = field(default=None, repr=False, compare=False)  # in a batch, from `resample_shapes`
    # Whether it is a trip only because it goes round a landmark, as it returns to its gate without going far.
    _needs_winding: bool = field(default=False, repr=False, compare=False)

    if not TYPE_CHECKING:  # or every misspelt attribute would pass

        def __getattr__(self, name: str) -> Any:
            # As a dict, `h` takes more room than all the rest of a trip. So it stays in its column until it is read.
            if name != "h":
                raise AttributeError(f"'Trip' object has no attribute {name!r}")
            form_names, column, row = vars(self)["_h_source"]
            return dict(zip(form_names, column[row].tolist(), strict=True))

    def __getstate__(self) -> dict[str, Any]:
        """Give the trip's state to pickle or copy, with its own sums `h` and not the array that all trips share."""
        state = {name: value for name, value in vars(self).items() if name != "_h_source"}
        state["h"] = self.h
        return state

    @classmethod
    def from_record(cls, record: dict[str, Any], line: Floats) -> Self:
        """Rebuild a trip from the points of its path, and from the dict of plain values that `record` gave."""
        start = datetime.fromisoformat(record["start"])
        end = datetime.fromisoformat(record["end"])
        word = record.get("word")
        if word:
            word = [(name, sign) for name, sign in word]

        required_keys = "track", "trip", "source", "target", "label", "winding", "h", "uncertain"
        optional_keys = *_FIGURES, *_BATCH_FIELDS  # which records of release 0.1 lack
        values = {key: record[key] for key in required_keys}
        values |= {key: record.get(key) for key in optional_keys}
        return cls(start=start, end=end, class_id=record["class"], word=word, line=line, **values)

    def record(self) -> dict[str, Any]:
        """Convert the trip to a dict of plain values, as it is written to a file."""
        record: dict[str, Any] = {
            "track": self.track,
            "trip": self.trip,
            "source": self.source,
            "target": self.target,
            "start": iso(self.start),
            "end": iso(self.end),
            "class": self.class_id,
            "label": self.label,
            "winding": self.winding,
        }
        if self.word is not None:
            record["word"] = [list(letter) for letter in self.word]
        elif LONG_WORD in self.uncertain:
            record["word"] = None

        record |= {
            "h": self.h,
            "uncertain": self.uncertain,
            "duration": self.duration,
            "length": self.length,
            "longest_gap": self.longest_gap,
        }
        if self.rare is not None:  # it is from a batch
            record |= {name: getattr(self, name) for name in _BATCH_FIELDS}

        for name, value in self.columns.items():
            key = f"track_{name}" if name.lower() in _RESERVED_NAMES else name
            record[key] = value
        return record


@dataclass(frozen=True, kw_only=True)
class RouteClass:
    """The trips between two gates that passed every landmark on the same side.

    Attributes:
        class_id: The id that its trips share. They share `source`, `target`, `label`, `winding` and `word` too.
        count: The number of its trips.
        share: Their share of the trips from this source to this target.
        rare: Whether it is no main route, as it has too few trips or too small a share.
        uncertain: How many of them are uncertain.
        median_duration: In seconds, or None if its tracks have no times.
        median_length: In metres.
        durations: The number of its timed `trips`, and the percentiles `p10`, `p25`, `p50`, `p75` and `p90` of theirs.
        durations_by_hour: The same by the hour of their start, for each hour that has five trips or more.
        durations_by_weekday: The same by the name of the day. Hours and days are those of `timezone`.
        periods: With `split`, its `count` and `share` in each period, and the `pair_count` that the share is of.
        change: "new", "gone" or "shifted", if its share differs between the periods beyond chance.
        shares_by: By carried column and by value, its share of that value's trips between these gates.
        typical: The trip that is nearest to both medians, and certain if any is.
        central: The trip that is most central by its shape. Its line stands for the route on maps.
    """

    class_id: str
    source: str
    target: str
    label: str
    winding: dict[str, int]
    word: Word | None
    count: int
    share: float
    rare: bool = False
    uncertain: int
    median_duration: float | None
    median_length: float
    shares_by: dict[str, dict[str, float]] = field(default_factory=dict, repr=False)
    durations: dict[str, float] = field(default_factory=dict, repr=False)
    durations_by_hour: dict[int, dict[str, float]] = field(default_factory=dict, repr=False)
    durations_by_weekday: dict[str, dict[str, float]] = field(default_factory=dict, repr=False)
    periods: list[dict[str, Any]] = field(default_factory=list, repr=False)
    change: str | None = None
    typical: Trip = field(repr=False)
    central: Trip = field(default=None, repr=False)  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.central is None:  # as a program may make one with the released fields alone
            object.__setattr__(self, "central", self.typical)

    @property
    def changed(self) -> bool:
        """Whether this route's share of its gates' trips differs beyond chance between the periods of `split`."""
        return self.change is not None


Record = TypeVar("Record", Trip, RouteClass)


@dataclass(frozen=True)
class TripColumns:
    """Many trips stored as columns, which is the compact form in which regions hand them over."""

    track: Ints
    trip: Ints
    figures: Floats  # rows of starts, ends, lengths and longest gaps. The last two may be NaN
    h: Floats
    lines: Lines
    windings: SparseRows
    landmarks: list[str]  # the name of each column of `windings`
    uncertain: list[list[str]]
    needs_winding: list[bool]
    class_index: Ints  # of each trip, in `classes`
    classes: list[dict[str, Any]]  # the fields that a class decides, but for its winding
    shapes: Floats | None = None  # only in a batch

    @gc_paused()
    def trips(self, names: Sequence[str], form_names: Sequence[str]) -> list[Trip]:
        """Unpack the table of trips into `Trip` objects.

        Their lines, shapes and sums `h` are not copied, but stay in the columns.
        """
        offsets = self.lines.offsets.tolist()
        windings = self.windings.dicts(np.array(self.landmarks, object), int)
        tracks = self.track.tolist()
        numbers = self.trip.tolist()
        starts, ends, lengths, longest_gaps = self.figures.tolist()

        trips = []
        for row, class_index in enumerate(self.class_index.tolist()):
            of_class = self.classes[class_index]
            word = of_class["word"]
            if word:
                word = list(map(tuple, word))  # a message turns its letters into lists

            start = time_from_seconds(starts[row])
            end = time_from_seconds(ends[row])
            trip = Trip(
                track=names[tracks[row]],
                trip=numbers[row],
                source=of_class["source"],
                target=of_class["target"],
                start=start,
                end=end,
                class_id=of_class["class_id"],
                label=of_class["label"],
                winding=windings[row],
                word=word,
                h={},
                uncertain=self.uncertain[row] + of_class["uncertain"],
                duration=(end - start).total_seconds(),
                length=None if math.isnan(lengths[row]) else lengths[row],
                longest_gap=None if math.isnan(longest_gaps[row]) else longest_gaps[row],
                line=self.lines.points[offsets[row] : offsets[row + 1]],
                _shape=None if self.shapes is None else self.shapes[row],
                _needs_winding=self.needs_winding[row],
            )

            # With no `h` of its own, a trip looks it up in `__getattr__`.
            del vars(trip)["h"]
            vars(trip)["_h_source"] = form_names, self.h, row
            trips.append(trip)
        return trips


def copy_with(record: Record, **fields: Any) -> Record:
    """Copy a trip or a class with some fields changed, as `dataclasses.replace` does but at a tenth of the cost."""
    new = object.__new__(type(record))
    vars(new).update(vars(record), **fields)
    return new


def column_names_of(trips: Sequence[Trip]) -> list[str]:
    """List the names of the columns with which trips are written, or the usual ones if there are no trips."""
    if not trips:
        return [*_FIELDS, *_BATCH_FIELDS]
    return list(trips[0].record())


def winding_texts(windings: SparseRows, names: NDArray[Any]) -> list[str]:
    """Write each trip's turns round the landmarks (its winding) as a JSON list, such as [["Isle", -1]].

    The text is just what `json.dumps` would give, as class ids need. For speed, each distinct item is written once.
    """
    name_count = max(len(names), 1)
    keys = windings.amounts.astype(np.int64) * name_count + windings.columns
    distinct_keys = np.unique(keys)

    distinct_texts = []
    for key in distinct_keys.tolist():
        turns, column = divmod(key, name_count)
        distinct_texts.append(json.dumps([names[column], turns]))

    items = np.array(distinct_texts, object)[np.searchsorted(distinct_keys, keys)].tolist()
    return [f"[{', '.join(items[first:stop])}]" for first, stop in pairwise(windings.offsets.tolist())]


def time_from_seconds(seconds: float) -> datetime:
    """Convert seconds since 1970 to a time in UTC, to the millisecond."""
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=round(1000 * seconds))


def iso(time: datetime) -> str:
    """Format a time as ISO 8601 text, with Z for UTC, and with milliseconds only if it is not on a whole second."""
    precision = "milliseconds" if time.microsecond else "seconds"
    return time.isoformat(timespec=precision).replace("+00:00", "Z")
