"""The three ways to tell a trip's class: by its winding, by its word, and by real-valued sums with a threshold."""

from dataclasses import dataclass, field

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, groups_of, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import log
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.topology.words import TOO_LONG, inverses, products
from ray_hodge.trips.fixes.cleaning import Limits
from ray_hodge.trips.records import Word

_ROUNDING = 1e-12  # the least error that a sum is taken to have


@dataclass(frozen=True)
class Rules:
    by: str = "homology"
    ends: str = "gates"
    mu: float | None = None
    limits: Limits = field(default_factory=Limits)


def check_rules(rules: Rules, layout: Layout) -> None:
    if rules.by == "homotopy" and layout.facts.is_closed:
        raise InputError(
            "--by homotopy is not offered on a closed surface, where reduced words do not tell classes apart. "
            "Use --by homology, or remove a face from each closed piece."
        )
    if rules.by == "homotopy" and layout.method.basis == "random":
        raise InputError("--by homotopy spells words from cuts, which --basis random does not have. Use --basis cuts.")


def tip_letters(layout: Layout) -> Ints:
    """The letter of each tip: its name's number plus 1, or none if that is no landmark."""
    cuts = layout.facts.cuts
    name = layout.facts.cut_name[cuts.tip_cut]
    return cuts.tip_sign * (name + 1) * np.isin(name, layout.landmark_numbers)


def loop_words(words: Lines, direct: Lines, names: list[str], counted: Bools | None) -> list[Word | None]:
    """The word of each trip and then its direct way backwards; None if it is too long.

    `counted` tells for each trip which names count, if not all that the words hold.
    """
    both, trip = Lines.stacked([words, inverses(direct)]), np.tile(np.arange(len(words)), 2)
    if counted is not None:
        letters = np.flatnonzero(both.points != TOO_LONG)
        both.points[letters] *= counted[trip[rows_of(both.offsets)[letters]], np.abs(both.points[letters]) - 1]
    loops = products(both, trip, len(words))
    return [
        None if TOO_LONG in word else [(names[abs(letter) - 1], 1 if letter > 0 else -1) for letter in word.tolist()]
        for word in np.split(loops.points, loops.offsets[1:-1])
    ]


def threshold(solved: SolvedNetwork, mu: float | None) -> float | None:
    """μ, if the forms are real-valued: by default the geometric mean of the error and the gap between classes."""
    error, gap = max(solved.error, _ROUNDING), solved.gap
    if 4 * error > gap:
        log.warning(
            f"no safe μ exists, so classes may be wrong: sums may be off by {error:.1e}, and two classes may be as "
            f"close as {gap:.1e}. Lower --epsilon, or use the default solver or basis"
        )
    elif mu is not None and solved.columns is None and not error < mu < gap:
        log.warning(f"μ = {mu:g} may give wrong classes. It is safe from {error:.1e} to {gap:.1e}")
    if solved.columns is not None:
        if mu is not None:
            log.warning("--mu is not used, as these forms give whole numbers")
        return None
    if mu is None:
        mu = float(np.sqrt(error * gap))
        log.info(f"The forms are real-valued, so classes use the threshold μ = {mu:.1e}")
    return mu


def grouped_by_threshold(offsets: Floats, pair: Ints, mu: float) -> Floats:
    """The offsets of each trip's class from the direct way: 0, or those of the first trip within μ."""
    shared = np.zeros_like(offsets)
    for rows in groups_of(pair, int(pair.max()) + 1):
        centre = np.zeros(offsets.shape[1])
        while len(rows):
            near = (np.abs(offsets[rows] - centre) < mu).all(axis=1)
            shared[rows[near]], rows = centre, rows[~near]
            centre = offsets[rows[0]] if len(rows) else centre
    return shared
