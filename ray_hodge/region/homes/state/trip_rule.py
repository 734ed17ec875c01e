"""Where each mover stands with the trip rule: stopped, under way, or arriving. `trips/rule` has the rule itself."""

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

_X_Y, _FLOOR, _TIME, _GAP = slice(0, 2), 2, 3, 4  # the columns of a tail's points


@dataclass(frozen=True)
class Cut:
    """The legs that some movers' next fixes make, and how each mover stands after them."""

    legs: Legs  # whose `track` counts the movers from 0
    is_presumed: Bools  # of each leg
    stretches: Tracks  # with the tails put before them
    states: States
    tails: Lines
    abandoned: Ints  # how many of each mover's legs can never become trips


class TripRule(Part):
    """The rule's state, with each mover's tail.

    A tail has the points whose leg is not yet known, but for the last kept fix. It has as many as the rule has
    `read_segments`. A mover that is arriving at a gate has one. In a zone, one that arrives or rests may have one.
    """

    state: States = stored(blank_states(1)[0])
    tail: RaggedColumn = stored_ragged(float)
    presumed_end: Floats = stored(np.nan)  # of the leg that was reported on the presumption of a stop, or NaN

    def __init__(self, segmenter: Segmenter) -> None:
        super().__init__(tail=(_GAP + 1,))
        self._segmenter = segmenter
        self.undecided_total = 0  # the sum of `undecided` over all movers

    def source(self, rows: Ints) -> Ints:
        """The gate that each mover's leg has left, or NO_GATE if it has no leg under way."""
        return self.state["source"][rows]

    def reported_source(self, rows: Ints) -> Ints:
        """The same, as users are told it: a mover that is presumed to have stopped has no leg."""
        return np.where(self.state["is_presumed"][rows], NO_GATE, self.source(rows))

    def is_presumed(self, rows: Ints) -> Bools:
        return self.state["is_presumed"][rows] | ~np.isnan(self.presumed_end[rows])

    def undecided(self, rows: Ints) -> Ints:
        """How many of each mover's fixes wait to show whether it stops. None does once it is presumed to have."""
        gates = self.state["gate"][rows]
        is_arriving = gates != NO_GATE
        is_in_zone = is_arriving & self._segmenter.ends.is_zone[gates]
        in_zone = (self.tail.sizes[rows] + 1) * (self.source(rows) != NO_GATE)  # its spot is a fix too
        counts = np.where(is_in_zone, in_zone, self.tail.sizes[rows] * is_arriving)
        return counts * ~self.state["is_presumed"][rows]

    def min_stop(self, rows: Ints) -> Floats:
        """The seconds that each of some arriving movers must stay, for that to be a stop."""
        return self._segmenter.ends.min_stop[self.state["gate"][rows]]

    def summed_until(self, rows: Ints, kept_time: Floats) -> Floats:
        """The time up to which each mover's line is summed. A trip that it has yet to end cannot end sooner."""
        tails = self.tail[rows]
        with_tail = np.flatnonzero(tails.sizes)
        firsts = tails.points[tails.offsets[with_tail]]
        has_second = tails.sizes[with_tail] > 1
        seconds = tails.points[tails.offsets[with_tail] + has_second]
        next_times = np.where(has_second, seconds[:, _TIME], kept_time[with_tail])
        shares = self.state["departure_share"][rows[with_tail]]
        times = kept_time.copy()
        times[with_tail] = firsts[:, _TIME] + shares * (next_times - firsts[:, _TIME])
        return times

    def cut(self, rows: Ints, clean: CleanLines, open_legs: OpenLegs, presumes_end: Bools) -> Cut:
        """Run the rule along some movers' next stretches. Those that a break ends have ended for good."""
        owner = clean.stretches.owner
        assert owner is not None
        continued = np.flatnonzero(clean.continues)
        states = blank_states(len(owner))
        states[continued] = self.state[rows[owner[continued]]]
        last_endings = np.where(presumes_end[owner], Ending.PRESUMED, Ending.GOES_ON)
        endings = np.where(clean.is_last, last_endings, Ending.ENDED)
        context = LineContext(states, open_legs.take_where(owner, clean.continues), endings)

        stretches = _with_tails(clean.stretches, continued, self.tail[rows[owner[continued]]])
        legs, ruling = self._segmenter.between_gates(stretches, context)
        is_presumed = ruling.spans.is_presumed
        is_passable = self._segmenter.passable(legs)

        # A leg is lost if a break ends it outside a gate, or if no free space joins its ends.
        is_broken_off = ~clean.is_last & (ruling.states["source"] != NO_GATE)
        lost_in = np.concatenate([np.flatnonzero(is_broken_off), legs.track[~is_passable & ~is_presumed]])
        abandoned = np.bincount(owner[lost_in], minlength=len(rows))
        ruling.states["source"][legs.track[~is_passable & ~legs.ended]] = NO_GATE

        sound = np.flatnonzero(is_passable)
        legs = replace(legs, track=owner[legs.track]).take(sound)
        states = ruling.states[clean.is_last]
        tails = _tails_of(stretches, ruling.tail_starts[clean.is_last], states["read_segments"])
        return Cut(legs, is_presumed[sound], stretches, states, tails, abandoned)

    def commit(self, rows: Ints, cut: Cut, is_done: Bools) -> None:
        """Move those of the movers on that are done."""
        presumed_ends = np.full(len(rows), np.nan)
        presumed_ends[cut.legs.track[cut.is_presumed]] = cut.legs.end[cut.is_presumed]
        done = np.flatnonzero(is_done)
        rows = rows[done]

        self.undecided_total -= int(self.undecided(rows).sum())
        self.state[rows] = cut.states[done]
        self.tail[rows] = cut.tails.take(done)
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
        state = self.state
        is_arriving = state["gate"] != NO_GATE
        is_resting = state["resting_zone"] != NO_GATE
        arriving = np.flatnonzero(is_arriving)
        is_in_zone = self._segmenter.ends.is_zone[state["gate"][arriving]]
        stays = kept_time[arriving] - state["since"][arriving]
        longest_stays = self.min_stop(arriving) * np.where(is_in_zone & state["is_frozen"][arriving], LONGEST_FREEZE, 1)
        require((is_arriving | is_resting)[self.tail.sizes > 0], "only a mover that arrives or rests has a tail")
        require(self.tail.sizes[arriving[~is_in_zone]] > 0, "a mover that arrives at a gate has a tail")
        require(~(is_arriving | (state["source"] != NO_GATE))[is_resting], "a mover that rests has no leg")
        require(self.tail.sizes == state["read_segments"], "the rule has read just the tail")
        require((stays >= 0) & (stays < longest_stays), "a mover is arriving only until it has stayed")
        require(is_arriving[state["is_presumed"]], "only an arrival is presumed to be a stop")
        require(state["is_resumed"][state["source"] != NO_GATE], "a leg under way has been summed")
        require(self.undecided_total == self.undecided(np.arange(len(state))).sum(), "undecided fixes are counted")


def _with_tails(stretches: Tracks, continued: Ints, tails: Lines) -> Tracks:
    """Put a tail before each of some stretches."""
    if not len(tails.points):
        return stretches
    assert stretches.floors is not None
    lines = stretches.lines
    before = lines.offsets[continued].repeat(tails.sizes)
    sizes = lines.sizes
    sizes[continued] += tails.sizes
    return replace(
        stretches,
        lines=Lines(np.insert(lines.points, before, tails.points[:, _X_Y], axis=0), offsets_of(sizes)),
        floors=np.insert(stretches.floors, before, tails.points[:, _FLOOR]),
        times=np.insert(stretches.times, before, tails.points[:, _TIME]),
        true_gaps=np.insert(stretches.gaps, before, tails.points[:, _GAP]),
    )


def _tails_of(stretches: Tracks, starts: Ints, sizes: Ints) -> Lines:
    """Some runs of the stretches' points, as tails."""
    if not sizes.any():
        return Lines(np.empty((0, _GAP + 1)), offsets_of(sizes))
    assert stretches.floors is not None
    points = np.column_stack([stretches.lines.points, stretches.floors, stretches.times, stretches.gaps])
    return Lines(points, stretches.lines.offsets).slices(starts, starts + sizes)
