"""The user's rules for classifying trips, and helpers that class them by order of turns (homotopy) or by threshold.

A trip is always compared with the direct way between its gates. There are three ways to tell its class:

- By its winding, which counts its turns about each landmark. This is homology, and the default.
- By its word, which lists the cuts that it crosses in order. This is homotopy.
- By its real-valued sums, where the forms give no whole numbers. Trips whose sums differ by less than a threshold μ
  are in one class.
"""

from dataclasses import dataclass, field

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, groups_of, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import log
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.topology.words import TOO_LONG, invert_words, multiply_words
from ray_hodge.trips.fixes.cleaning import Limits
from ray_hodge.trips.records import Word

_MIN_ERROR = 1e-12  # the least error that a sum is taken to have, from rounding
_SAFETY_FACTOR = 4  # by which the gap between classes must exceed the error, for any μ to be safe


@dataclass(frozen=True)
class Rules:
    """The user's choices for how tracks are cleaned, cut into trips and sorted into classes."""

    by: str = "homology"  # or "homotopy"
    ends: str = "gates"  # or "nodes", by which each whole track is one trip
    mu: float | None = None  # the threshold, if the forms are real-valued
    limits: Limits = field(default_factory=Limits)


def check_rules(rules: Rules, layout: Layout) -> None:
    """Refuse to class trips by the order of their turns (homotopy) where the surface or the basis rules it out."""
    if rules.by == "homotopy" and layout.facts.is_closed:
        raise InputError(
            "--by homotopy is not offered on a closed surface, where reduced words do not tell classes apart. "
            "Use --by homology, or remove a face from each closed piece."
        )
    if rules.by == "homotopy" and layout.method.basis == "random":
        raise InputError("--by homotopy spells words from cuts, which --basis random does not have. Use --basis cuts.")


def tip_letters(layout: Layout) -> Ints:
    """Choose the letters that spell the order in which a trip passes obstacles, as homotopy classes need.

    A cut is a line from an obstacle, whose crossings are counted. Each tip of a cut gets that cut's letter.

    The letter is the number of the cut's landmark plus 1, with the tip's sign. It is 0 if the cut has no landmark.
    """
    cuts = layout.facts.cuts
    name_number = layout.facts.cut_name[cuts.tip_cut]
    is_landmark = np.isin(name_number, layout.landmark_numbers)
    return np.where(is_landmark, cuts.tip_sign * (name_number + 1), 0)


def loop_words(words: Lines, direct: Lines, names: list[str], counted: Bools | None) -> list[Word | None]:
    """Spell each trip's homotopy class as a word that lists its turns round the obstacles in order.

    It is the reduced word of the loop out along the trip and back by the direct way.

    A word that is too long is given as None. `counted` has a row for each trip that tells which names count, or is
    None if all do.
    """
    halves = Lines.stacked([words, invert_words(direct)])
    trip_of_half = np.tile(np.arange(len(words)), 2)
    if counted is not None:
        letters = np.flatnonzero(halves.points != TOO_LONG)
        trip = trip_of_half[rows_of(halves.offsets)[letters]]
        name_number = np.abs(halves.points[letters]) - 1
        halves.points[letters[~counted[trip, name_number]]] = 0  # which `multiply_words` leaves out

    loops = multiply_words(halves, trip_of_half, len(words))
    return [_spell(letters, names) for letters in np.split(loops.points, loops.offsets[1:-1])]


def _spell(letters: Ints, names: list[str]) -> Word | None:
    """Decode a trip's ordered turns from signed numbers to landmarks' names with signs, or give None if too long."""
    if TOO_LONG in letters:
        return None
    return [(names[abs(letter) - 1], 1 if letter > 0 else -1) for letter in letters.tolist()]


def choose_threshold(solved: SolvedNetwork, mu: float | None) -> float | None:
    """Choose the threshold μ within which two trips' sums of edge weights mean one class, and warn if it is not safe.

    By default it is the geometric mean of the sums' error and the gap between classes. It is None if the forms give
    whole numbers.
    """
    error = max(solved.error, _MIN_ERROR)
    gap = solved.gap
    is_real_valued = solved.columns is None
    if _SAFETY_FACTOR * error > gap:
        log.warning(
            f"no safe μ exists, so classes may be wrong: sums may be off by {error:.1e}, and two classes may be as "
            f"close as {gap:.1e}. Lower --epsilon, or use the default solver or basis"
        )
    elif mu is not None and is_real_valued and not error < mu < gap:
        log.warning(f"μ = {mu:g} may give wrong classes. It is safe from {error:.1e} to {gap:.1e}")

    if not is_real_valued:
        if mu is not None:
            log.warning("--mu is not used, as these forms give whole numbers")
        return None
    if mu is None:
        mu = float(np.sqrt(error * gap))
        log.info(f"The forms are real-valued, so classes use the threshold μ = {mu:.1e}")
    return mu


def group_by_threshold(differences: Floats, pair: Ints, mu: float) -> Floats:
    """Group the trips between each pair of gates into classes whose real-valued sums agree to within μ.

    `differences` has each trip's sums less those of its direct way. Returns the centre of each trip's class, which is
    0 for the class of the direct way, and else the differences of the class's first trip.
    """
    centres = np.zeros_like(differences)
    for ungrouped in groups_of(pair, int(pair.max()) + 1):
        centre = np.zeros(differences.shape[1])
        while len(ungrouped):
            is_near = (np.abs(differences[ungrouped] - centre) < mu).all(axis=1)
            centres[ungrouped[is_near]] = centre
            ungrouped = ungrouped[~is_near]
            if len(ungrouped):
                centre = differences[ungrouped[0]]
    return centres
