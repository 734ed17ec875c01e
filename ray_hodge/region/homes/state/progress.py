"""Progress: the parts of a mover's state that follow from its fixes alone, however those were delivered."""

import numpy as np

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.region.homes.journal import Snapshot
from ray_hodge.region.homes.settings import HomeSetup
from ray_hodge.region.homes.state.cleaning import Cleaning
from ray_hodge.region.homes.state.columns import Part, require
from ray_hodge.region.homes.state.straying import Straying
from ray_hodge.region.homes.state.sums import RunningSums
from ray_hodge.region.homes.state.trip_rule import TripRule
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.segmenting.legs import OpenLegs
from ray_hodge.trips.segmenting.rule import NO_GATE


class Progress:
    """The state that movers' processed fixes have produced: their last positions, trips under way, and running sums.

    A wave advances it, and a checkpoint is a copy of one mover's row of it.
    """

    def __init__(self, classifier: Classifier, setup: HomeSetup) -> None:
        self.classifier = classifier
        self._setup = setup
        self.width = classifier.solved.layout.domain.position_width  # the coordinates in one position
        self.cleaning = Cleaning(classifier, self.width)
        self.rule = TripRule(classifier.segmenter)
        self.sums = RunningSums(classifier, setup.potential_offset)
        self.straying = Straying(classifier, setup.known)
        self.parts: list[Part] = [self.cleaning, self.rule, self.sums, self.straying]

    def blank_copy(self, count: int) -> "Progress":
        """Make a blank state with the same settings for `count` movers, on which to sum their tracks again."""
        copy = Progress(self.classifier, self._setup)
        for part in copy.parts:
            part.grow(count)
        return copy

    def snapshot(self, rows: Ints) -> Snapshot:
        return {name: column for part in self.parts for name, column in part.snapshot(rows).items()}

    def restore(self, rows: Ints, snapshot: Snapshot) -> None:
        for part in self.parts:
            part.restore(rows, snapshot)

    def open_legs(self, rows: Ints) -> OpenLegs:
        """Return each mover's unfinished trip (its open leg), if any, as far as it has been summed."""
        return self.sums.open_legs(rows, self.rule.source(rows))

    def open_leg_start(self, rows: Ints) -> Floats:
        """Return the time at which each mover's unfinished trip (its open leg) began, or NaN if it has none."""
        is_under_way = self.rule.source(rows) != NO_GATE
        return np.where(is_under_way, self.sums.start[rows], np.nan)

    def summed_until(self, rows: Ints) -> Floats:
        """Return the time up to which each mover's track is summed. A trip that it has yet to end cannot end sooner."""
        return self.rule.summed_until(rows, self.cleaning.kept_time[rows])

    def check(self) -> None:
        under_way = np.flatnonzero(self.rule.state["source"] != NO_GATE)
        self.cleaning.check()
        self.rule.check(self.cleaning.kept_time)
        self.sums.check(under_way)
        self.straying.check()
        require(self.cleaning.has_position(under_way), "a mover under way has a position")
        require(self.sums.start[under_way] <= self.cleaning.kept_time[under_way], "a leg began before its last fix")
