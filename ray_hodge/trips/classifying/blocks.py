"""A block of whole tracks, on its way to trips; with a reason for each track that makes none."""

from dataclasses import dataclass, replace

import numpy as np

from ray_hodge.base.arrays import Ints, Lines
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.describing.labels import DirectWay
from ray_hodge.trips.describing.resampling import resampled
from ray_hodge.trips.fixes.cleaning import TOO_FAST
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.records import TripColumns
from ray_hodge.trips.segmenting.legs import LineContext, Segmenter
from ray_hodge.trips.segmenting.rule import NO_GATE
from ray_hodge.walking.sums import Sums

NOT_ROUND = "back to the same gate, round no landmark"


@dataclass(frozen=True)
class Classified:
    """What became of a block."""

    trips: TripColumns | None
    direct_ways: list[tuple[str, str, DirectWay]]  # each after its source and its target
    reasons: list[str]  # why each track would have no trip
    gates: Ints  # those that some track comes to
    counts: dict[str, int]  # of fixes that were too fast, breaks in tracks, bridged gaps, and legs that were parted


class Block:
    """Cleans tracks and cuts them into legs at once, and names the trips when it is given the sums of its `query`."""

    def __init__(self, classifier: Classifier, tracks: Tracks) -> None:
        self._classifier = classifier = classifier.for_one_job()
        segmenter, self._count = classifier.segmenter, len(tracks.lines)
        tracks, clean = segmenter.stretches(tracks, classifier.rules.limits)
        owner = tracks.owner
        assert owner is not None
        if classifier.rules.ends == "nodes":
            legs = segmenter.between_nodes(tracks)
            legs = legs.take(np.flatnonzero(tracks.lines.sizes[legs.track] > 1))
            visitors, self._gates = legs.track, np.empty(0, np.int64)
        else:
            legs, ruling = segmenter.between_gates(tracks, LineContext.of_whole_tracks(len(tracks.lines)))
            visits = np.vstack([ruling.visits, _starts_in_gates(segmenter, tracks)])
            visitors, self._gates = visits[:, 0], np.unique(visits[:, 1])
        legs = replace(legs, track=owner[legs.track])
        passable, numbers = segmenter.passable(legs), np.arange(self._count)
        sizes = np.bincount(owner, tracks.lines.sizes)
        has_zones = segmenter.ends.is_zone.any()
        reasons = {
            "only at nodes with no links": sizes == 0,
            "a single fix": sizes == 1,
            "never stopped in a zone" if has_zones else "never at a gate": ~np.isin(numbers, owner[visitors]),
            "broken by a gap or a jump": np.bincount(owner) > 1,
            "between anchors that no free space joins": np.isin(numbers, legs.track[~passable]),
            NOT_ROUND: np.isin(numbers, legs.track),
        }
        otherwise = "at one place only" if has_zones else "at one gate only"
        self._reasons = np.select(list(reasons.values()), list(reasons), otherwise).tolist()
        self._counts = {TOO_FAST: int((~clean.kept).sum()), "breaks": len(owner) - self._count}
        self._counts |= {"bridged": segmenter.bridged, "parted": int((~passable).sum())}
        self._legs = legs.take(np.flatnonzero(passable))
        self.query = classifier.query(self._legs) if passable.any() else None

    def classified(self, sums: Sums | None) -> Classified:
        classifier, legs, trips = self._classifier, self._legs, None
        if sums:
            lines = Lines(classifier.segmenter.drawn(legs.lines.points), legs.lines.offsets)
            lengths = legs.lengths(lines, classifier.solved.layout.domain)
            trips = classifier.named(legs, sums, lines, lengths, label=False)
            trips = replace(trips, shapes=resampled(trips.lines, classifier.solved.layout.domain))
        ends = {(each["source"], each["target"]) for each in trips.classes} if trips else ()
        ways = [(source, target, classifier.direct_ways[source, target]) for source, target in sorted(ends)]
        return Classified(trips, ways, self._reasons, self._gates, self._counts)


def _starts_in_gates(segmenter: Segmenter, tracks: Tracks) -> Ints:
    """A line and a gate for each line that starts in one. Such a line is at that gate, even if it never leaves."""
    lines = segmenter.points_of(tracks)
    with_points = np.flatnonzero(lines.sizes)
    gates = segmenter.gates_at(lines.points[lines.offsets[with_points]])
    return np.column_stack([with_points, gates])[gates != NO_GATE]
