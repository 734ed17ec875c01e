"""Decides where live trips begin and end (the trip rule), and keeps whether each mover stops, travels or arrives.

The rule itself is in `trips/segmenting/rule`. It can read a line in any number of parts, given the state that the last
part left. But it cannot always tell at once to which leg a point belongs. A mover that has entered a gate may stop
there, so that its leg ended where it entered, or may drive on. Such points are the mover's tail. They are in no leg's
sums yet, and are put before its next fixes.
"""

from dataclasses import dataclass, replace

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, offsets_of
from ray_hodge.region.homes.journal import Snapshot
from ray_hodge.region.homes.state.cleaning import CleanLines
from ray_hodge.region.homes.state.columns import Part, RaggedColumn, require, stored, stored_ragged
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.legs import Legs, LineContext, OpenLegs, Segmenter
from ray_hodge.trips.segmenting.rule import NO_GATE, Ending, States, blank_states
from ray_hodge.trips.segmenting.rule_steps import LONGEST_FREEZE

# The columns of a tail's points.
_X_Y = slice(0, 2)
_FLOOR = 2
_TIME = 3
_GAP = 4
_TAIL_WIDTH = 5


@dataclass(frozen=True)
class LegSplit:
    """The result of cutting a batch of live fixes into gate-to-gate legs, with each mover's state afterwards."""

    legs: Legs  # whose `track` counts the movers from 0
    is_presumed: Bools  # whether each leg ends only on the presumption that its mover has stopped
    stretches: Tracks  # the cleaned fixes, with the old tails put before them
    states: States  # of each mover, afterwards
    tails: Lines  # of each mover, afterwards
    abandoned: Ints  # how many of each mover's legs can never become trips


class TripRule(Part):
    """Holds each mover's state for deciding where its trips begin and end, with its tail of points not yet assigned.

    A tail leaves out the last kept fix, which `Cleaning` holds. It has as many points as the state's `read_segments`. A
    mover that is arriving at a gate has a tail. In a zone, one that arrives or rests may have one.
    """

    state: States = stored(blank_states(1)[0])  # records, each of whose fields is stored as a column
    tail: RaggedColumn = stored_ragged(float)
    presumed_end: Floats = stored(np.nan)  # of the leg that was reported on the presumption of a stop, or NaN

    def __init__(self, segmenter: Segmenter) -> None:
        super().__init__(tail=(_TAIL_WIDTH,))
        self._segmenter = segmenter
        self.undecided_total = 0  # the sum of `undecided` over all movers

    def source(self, rows: Ints) -> Ints:
        """Return the gate from which each mover's trip under way set out, or NO_GATE if it has none."""
        return self.state["source"][rows]

    def reported_source(self, rows: Ints) -> Ints:
        """Return the gate from which each mover's trip set out, as users are told: NO_GATE once a stop is presumed."""
        return np.where(self.state["is_presumed"][rows], NO_GATE, self.source(rows))

    def is_presumed(self, rows: Ints) -> Bools:
        """Say of each mover whether it has been presumed to have stopped at its last fix."""
        return self.state["is_presumed"][rows] | ~np.isnan(self.presumed_end[rows])

    def undecided(self, rows: Ints) -> Ints:
        """Count each mover's fixes that wait to show whether it stops at a gate. None waits once a stop is presumed."""
        gates = self.state["gate"][rows]
        tail_sizes = self.tail.sizes[rows]
        is_arriving = gates != NO_GATE
        is_in_zone = is_arriving & self._segmenter.ends.is_zone[gates]
        has_leg = self.source(rows) != NO_GATE

        count_at_gate = np.where(is_arriving, tail_sizes, 0)
        count_in_zone = np.where(has_leg, tail_sizes + 1, 0)  # the spot at which it is arriving is a fix too
        counts = np.where(is_in_zone, count_in_zone, count_at_gate)
        return np.where(self.state["is_presumed"][rows], 0, counts)

    def min_stop(self, rows: Ints) -> Floats:
        """Return the seconds that each arriving mover must stay at its gate or zone, for that to be a stop."""
        return self._segmenter.ends.min_stop[self.state["gate"][rows]]

    def summed_until(self, rows: Ints, kept_time: Floats) -> Floats:
        """Return the time up to which each mover's track is summed, given the time of each one's last kept fix.

        With no tail, that is the time of that fix. Otherwise it lies on the tail's first segment.
        """
        tails = self.tail[rows]
        with_tail = np.flatnonzero(tails.sizes)
        first = tails.offsets[with_tail]
        segment_starts = tails.points[first, _TIME]

        # That segment ends at the tail's second point, or else at the last kept fix.
        has_second = tails.sizes[with_tail] > 1
        segment_ends = kept_time[with_tail]
        segment_ends[has_second] = tails.points[first[has_second] + 1, _TIME]

        shares = self.state["departure_share"][rows[with_tail]]
        times = kept_time.copy()
        times[with_tail] = segment_starts + shares * (segment_ends - segment_starts)
        return times

    def split_into_legs(self, rows: Ints, clean: CleanLines, open_legs: OpenLegs, presumes_end: Bools) -> LegSplit:
        """Cut some movers' cleaned fixes into legs, which run from one gate to the next, changing no state.

        Each stretch but a mover's last is ended by a break in its track, and so has ended for good.
        """
        owner = clean.stretches.owner
        assert owner is not None

        # A stretch that continues its mover's line begins with the mover's state and tail. Any other begins blank.
        continued = np.flatnonzero(clean.continues)
        continued_rows = rows[owner[continued]]
        states_before = blank_states(len(owner))
        states_before[continued] = self.state[continued_rows]
        stretches = _prepend_tails(clean.stretches, continued, self.tail[continued_rows])

        last_endings = np.where(presumes_end[owner], Ending.PRESUMED, Ending.GOES_ON)
        endings = np.where(clean.is_last, last_endings, Ending.ENDED)
        context = LineContext(states_before, open_legs.take_where(owner, clean.continues), endings)
        legs, ruling = self._segmenter.between_gates(stretches, context)
        is_presumed = ruling.spans.is_presumed
        is_passable = self._segmenter.passable(legs)

        # A leg is lost if a break ends it outside a gate, or if no free space joins its ends.
        # So far, `legs.track` is each leg's stretch.
        is_broken_off = ~clean.is_last & (ruling.states["source"] != NO_GATE)
        is_impassable = ~is_passable & ~is_presumed
        stretch_of_lost_leg = np.concatenate([np.flatnonzero(is_broken_off), legs.track[is_impassable]])
        abandoned = np.bincount(owner[stretch_of_lost_leg], minlength=len(rows))

        # A mover whose leg under way is lost has no leg any more.
        is_lost_under_way = ~is_passable & ~legs.ended
        ruling.states["source"][legs.track[is_lost_under_way]] = NO_GATE

        passable = np.flatnonzero(is_passable)
        legs = replace(legs, track=owner[legs.track]).take(passable)
        states = ruling.states[clean.is_last]
        tails = _extract_tails(stretches, ruling.tail_starts[clean.is_last], states["read_segments"])
        return LegSplit(legs, is_presumed[passable], stretches, states, tails, abandoned)

    def commit(self, rows: Ints, split: LegSplit, is_done: Bools) -> None:
        """Record whether each mover is stopped, under way or arriving, once its batch of fixes `is_done`.

        Its tail, the points that belong to no leg yet, is recorded too.
        """
        presumed_ends = np.full(len(rows), np.nan)
        presumed_ends[split.legs.track[split.is_presumed]] = split.legs.end[split.is_presumed]
        done = np.flatnonzero(is_done)
        rows = rows[done]

        self.undecided_total -= int(self.undecided(rows).sum())
        self.state[rows] = split.states[done]
        self.tail[rows] = split.tails.take(done)
        self.presumed_end[rows] = presumed_ends[done]
        self.undecided_total += int(self.undecided(rows).sum())

    def clear(self, rows: Ints) -> None:
        self.undecided_total -= int(self.undecided(rows).sum())
        super().clear(rows)

    def restore(self, rows: Ints, snapshot: Snapshot) -> None:
        self.undecided_total -= int(self.undecided(rows).sum())
        super().restore(rows, snapshot)
        self.undecided_total += int(self.undecided(rows).sum())

    def check(self, kept_time: Floats) -> None:
        """Raise InvariantError unless each mover's state (stopped, under way, arriving) fits its undecided points."""
        state = self.state
        is_arriving = state["gate"] != NO_GATE
        is_resting = state["resting_zone"] != NO_GATE
        arriving = np.flatnonzero(is_arriving)
        is_in_zone = self._segmenter.ends.is_zone[state["gate"][arriving]]
        stays = kept_time[arriving] - state["since"][arriving]
        is_frozen_in_zone = is_in_zone & state["is_frozen"][arriving]
        longest_stays = self.min_stop(arriving) * np.where(is_frozen_in_zone, LONGEST_FREEZE, 1)
        has_tail = self.tail.sizes > 0
        has_leg = state["source"] != NO_GATE

        require((is_arriving | is_resting)[has_tail], "only a mover that arrives or rests has a tail")
        require(self.tail.sizes[arriving[~is_in_zone]] > 0, "a mover that arrives at a gate has a tail")
        require(~(is_arriving | has_leg)[is_resting], "a mover that rests has no leg")
        require(self.tail.sizes == state["read_segments"], "the rule has read just the tail")
        require((stays >= 0) & (stays < longest_stays), "a mover is arriving only until it has stayed")
        require(is_arriving[state["is_presumed"]], "only an arrival is presumed to be a stop")
        require(state["is_resumed"][has_leg], "a leg under way has been summed")

        all_rows = np.arange(len(state))
        require(self.undecided_total == self.undecided(all_rows).sum(), "undecided fixes are counted")


def _prepend_tails(stretches: Tracks, continued: Ints, tails: Lines) -> Tracks:
    """Put movers' tails, the earlier points not yet assigned to a trip, before their new fixes.

    `continued` has the stretch that each tail belongs to.
    """
    if not len(tails.points):
        return stretches

    assert stretches.floors is not None
    lines = stretches.lines
    insert_at = lines.offsets[continued].repeat(tails.sizes)
    points = np.insert(lines.points, insert_at, tails.points[:, _X_Y], axis=0)
    sizes = lines.sizes
    sizes[continued] += tails.sizes
    return replace(
        stretches,
        lines=Lines(points, offsets_of(sizes)),
        floors=np.insert(stretches.floors, insert_at, tails.points[:, _FLOOR]),
        times=np.insert(stretches.times, insert_at, tails.points[:, _TIME]),
        true_gaps=np.insert(stretches.gaps, insert_at, tails.points[:, _GAP]),
    )


def _extract_tails(stretches: Tracks, starts: Ints, sizes: Ints) -> Lines:
    """Copy out movers' tails, the last points not yet assigned to a trip, to be kept until more fixes come.

    Each point has its floor, time and gap.
    """
    if not sizes.any():
        return Lines(np.empty((0, _TAIL_WIDTH)), offsets_of(sizes))

    assert stretches.floors is not None
    points = np.column_stack([stretches.lines.points, stretches.floors, stretches.times, stretches.gaps])
    return Lines(points, stretches.lines.offsets).slices(starts, starts + sizes)
