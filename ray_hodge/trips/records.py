"""What a classification gives: trips, and the classes that they fall into."""

import hashlib
import json
import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, Self, TypeAlias

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, offsets_of

Word: TypeAlias = list[tuple[str, int]]
LONG_WORD = "word too long"  # among the doubts of a trip, in place of its word
_FIELDS = "track", "trip", "source", "target", "start", "end", "class", "label", "winding", "h", "uncertain"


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
        label: Its class in plain words.
        winding: Its counter-clockwise turns about each landmark beyond those of the direct way, where not 0.
        word: The cuts that it crossed, in order and with signs. Only if classes are by homotopy.
        h: The sum of each harmonic form along it.
        uncertain: The obstacles that its line cut through, so that the side is a guess.
        line: Its points from gate to gate, in the domain's coordinates.
    """

    track: str
    trip: int
    source: str
    target: str
    start: datetime
    end: datetime
    class_id: str
    label: str
    winding: dict[str, int]
    word: Word | None = None
    h: dict[str, float]
    uncertain: list[str]
    line: Floats = field(repr=False, compare=False)

    @classmethod
    def from_record(cls, record: dict[str, Any], line: Floats) -> Self:
        """Make a trip from its record and its line."""
        start, end = (datetime.fromisoformat(record[key]) for key in ("start", "end"))
        word = record.get("word") and [(name, sign) for name, sign in record["word"]]
        same = {key: record[key] for key in ("track", "trip", "source", "target", "label", "winding", "h", "uncertain")}
        return cls(start=start, end=end, class_id=record["class"], word=word, line=line, **same)

    def record(self) -> dict[str, Any]:
        """The trip as it is written to a file."""
        by_homotopy = self.word is not None or LONG_WORD in self.uncertain
        return {
            "track": self.track,
            "trip": self.trip,
            "source": self.source,
            "target": self.target,
            "start": iso(self.start),
            "end": iso(self.end),
            "class": self.class_id,
            "label": self.label,
            "winding": self.winding,
            **({"word": self.word and [list(letter) for letter in self.word]} if by_homotopy else {}),
            "h": self.h,
            "uncertain": self.uncertain,
        }


@dataclass(frozen=True, kw_only=True)
class RouteClass:
    """The trips between two gates that passed every landmark on the same side.

    Attributes:
        class_id: The id that its trips share. They share `source`, `target`, `label`, `winding` and `word` too.
        count: The number of its trips.
        share: Their share of the trips from this source to this target.
        uncertain: How many of them are uncertain.
        median_duration: In seconds, or None if its tracks have no times.
        median_length: In metres.
        typical: The trip that is nearest to both medians, and certain if any is.
    """

    class_id: str
    source: str
    target: str
    label: str
    winding: dict[str, int]
    word: Word | None
    count: int
    share: float
    uncertain: int
    median_duration: float | None
    median_length: float
    typical: Trip = field(repr=False)


def fields_of(trips: Sequence[Trip]) -> list[str]:
    return list(trips[0].record() if trips else _FIELDS)


def class_id(source: str, target: str, way: Any) -> str:
    """The id of a class, whose recipe must never change. `way` is the sorted winding, or {"word": word}."""
    return hashlib.sha256(json.dumps([source, target, way]).encode()).hexdigest()[:12]


def classes_of(trips: Sequence[Trip], lengths: Floats, untimed: Collection[str] = ()) -> list[RouteClass]:
    """Group trips, the busiest pair of gates and its largest class first. `untimed` tracks have made-up times."""
    if not trips:
        return []
    ids: dict[str, int] = {}
    group = np.array([ids.setdefault(trip.class_id, len(ids)) for trip in trips])
    between, counts = Counter((trip.source, trip.target) for trip in trips), np.bincount(group)
    seconds = np.array([np.nan if trip.track in untimed else (trip.end - trip.start).total_seconds() for trip in trips])
    is_uncertain = np.array([bool(trip.uncertain) for trip in trips])
    duration, length = _medians(seconds, group), _medians(lengths, group)
    # Rounded, so that the two trips on either side of a median tie on every machine.
    off = (_departures(lengths, length[group]) + _departures(seconds, duration[group])).round(9)
    typical = np.lexsort([off, np.isnan(seconds), is_uncertain, group])[offsets_of(counts)[:-1]]
    columns = (
        np.unique(group, return_index=True)[1],
        typical,
        counts,
        np.bincount(group, is_uncertain),
        duration,
        length,
    )
    classes = [
        RouteClass(
            class_id=(first := trips[at]).class_id,
            source=first.source,
            target=first.target,
            label=first.label,
            winding=first.winding,
            word=first.word,
            count=count,
            share=count / between[first.source, first.target],
            uncertain=int(doubts),
            median_duration=None if math.isnan(lasting) else lasting,
            median_length=metres,
            typical=trips[best],
        )
        for at, best, count, doubts, lasting, metres in zip(*(column.tolist() for column in columns), strict=True)
    ]
    return sorted(classes, key=lambda c: (-between[c.source, c.target], c.source, c.target, -c.count, c.label))


def _medians(values: Floats, group: Ints) -> Floats:
    """The median of each group's values that are not NaN."""
    ordered, firsts = values[np.lexsort([values, group])], offsets_of(np.bincount(group))[:-1]
    known = np.bincount(group, ~np.isnan(values)).astype(np.int64)
    return (ordered[firsts + np.maximum(known - 1, 0) // 2] + ordered[firsts + known // 2]) / 2


def _departures(values: Floats, medians: Floats) -> Floats:
    return np.nan_to_num(np.abs(values - medians) / np.where(medians == 0, 1, medians))


def moment(seconds: float) -> datetime:
    """Convert seconds since 1970 to a time in UTC, to the millisecond."""
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=round(1000 * seconds))


def iso(time: datetime) -> str:
    return time.isoformat(timespec="milliseconds" if time.microsecond else "seconds").replace("+00:00", "Z")
