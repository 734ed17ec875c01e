"""Classifying one block of a batch's tracks: from whole tracks to trips, with a reason for each track that has none."""

from dataclasses import dataclass, replace

import numpy as np

from ray_hodge.base.arrays import Bools, Ints, Lines
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.describing.labels import DirectWay
from ray_hodge.trips.describing.resampling import resample_shapes
from ray_hodge.trips.fixes.cleaning import TOO_FAST
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.records import TripColumns
from ray_hodge.trips.segmenting.legs import Legs, LineContext, Segmenter
from ray_hodge.trips.segmenting.rule import NO_GATE
from ray_hodge.walking.sums import Sums

RETURNED_ROUND_NOTHING = "back to the same gate, round no landmark"


@dataclass(frozen=True)
class BlockResult:
    """The result of classifying a block of tracks: its trips, and what a report needs to explain the rest."""

    trips: TripColumns | None  # None if there was no leg to walk
    direct_ways: list[tuple[str, str, DirectWay]]  # a source, a target, and the direct way between them
    reasons: list[str]  # for each track, why it has no trip. It means nothing for a track that has one
    gates: Ints  # those that some track comes to
    counts: dict[str, int]  # of fixes that were too fast, breaks in tracks, bridged gaps, and impassable legs


class Block:
    """A block of whole tracks that is being classified, in two steps.

    Making the block cleans its tracks and cuts them into legs. The caller then has the regions walk its `query`, and
    gives the sums to `classified`, which makes the trips.
    """

    def __init__(self, classifier: Classifier, tracks: Tracks) -> None:
        classifier = classifier.for_one_job()
        segmenter = classifier.segmenter
        self._classifier = classifier
        self._track_count = len(tracks.lines)

        stretches, verdicts = segmenter.stretches(tracks, classifier.rules.limits)
        owner = stretches.owner
        assert owner is not None

        if classifier.rules.ends == "nodes":
            legs = segmenter.between_nodes(stretches)
            has_two_fixes = stretches.lines.sizes[legs.track] > 1
            legs = legs.take(np.flatnonzero(has_two_fixes))
            stretches_at_gates = legs.track
            self._gates = np.empty(0, np.int64)
        else:
            context = LineContext.of_whole_tracks(len(stretches.lines))
            legs, ruling = segmenter.between_gates(stretches, context)
            visits = np.vstack([ruling.visits, _starts_in_gates(segmenter, stretches)])
            stretches_at_gates = visits[:, 0]
            self._gates = np.unique(visits[:, 1])

        legs = replace(legs, track=owner[legs.track])
        is_passable = segmenter.passable(legs)
        self._reasons = self._reasons_for_no_trip(stretches, owner[stretches_at_gates], legs, is_passable)
        self._counts = {
            TOO_FAST: int((~verdicts.kept).sum()),
            "breaks": len(owner) - self._track_count,
            "bridged": segmenter.bridged,
            "parted": int((~is_passable).sum()),
        }

        self._legs = legs.take(np.flatnonzero(is_passable))
        self.query = classifier.query(self._legs) if is_passable.any() else None

    def classified(self, sums: Sums | None) -> BlockResult:
        """Make the block's classified trips from the sums of edge weights that the regions found along its `query`.

        `sums` is None if it has no query.
        """
        if not sums:
            return BlockResult(None, [], self._reasons, self._gates, self._counts)

        classifier = self._classifier
        legs = self._legs
        domain = classifier.solved.layout.domain
        lines = Lines(classifier.segmenter.drawn(legs.lines.points), legs.lines.offsets)
        trips = classifier.make_trips(legs, sums, lines, legs.lengths(lines, domain), label=False)
        trips = replace(trips, shapes=resample_shapes(trips.lines, domain))

        pairs = {(fields["source"], fields["target"]) for fields in trips.classes}
        direct_ways = [(source, target, classifier.direct_ways[source, target]) for source, target in sorted(pairs)]
        return BlockResult(trips, direct_ways, self._reasons, self._gates, self._counts)

    def _reasons_for_no_trip(
        self, stretches: Tracks, tracks_at_gates: Ints, legs: Legs, is_passable: Bools
    ) -> list[str]:
        """Choose, for each track of the block, the reason to give the user if it turns out to have no trip."""
        owner = stretches.owner
        assert owner is not None
        tracks = np.arange(self._track_count)
        fix_counts = np.bincount(owner, stretches.lines.sizes)

        has_zones = self._classifier.segmenter.ends.is_zone.any()
        never_at_a_place = "never stopped in a zone" if has_zones else "never at a gate"
        at_one_place = "at one place only" if has_zones else "at one gate only"

        # The first reason that applies is given.
        applies = {
            "only at nodes with no links": fix_counts == 0,
            "a single fix": fix_counts == 1,
            never_at_a_place: ~np.isin(tracks, tracks_at_gates),
            "broken by a gap or a jump": np.bincount(owner) > 1,
            "between anchors that no free space joins": np.isin(tracks, legs.track[~is_passable]),
            RETURNED_ROUND_NOTHING: np.isin(tracks, legs.track),
        }
        return np.select(list(applies.values()), list(applies), default=at_one_place).tolist()


def _starts_in_gates(segmenter: Segmenter, tracks: Tracks) -> Ints:
    """List the tracks that start inside a gate, as rows of a track's line number and its gate.

    Such a line has been at that gate, even if it never leaves.
    """
    lines = segmenter.points_of(tracks)
    with_points = np.flatnonzero(lines.sizes)
    gates = segmenter.gates_at(lines.points[lines.offsets[with_points]])
    return np.column_stack([with_points, gates])[gates != NO_GATE]
