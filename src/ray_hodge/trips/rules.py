"""The rules that turn legs and their sums into trips and classes. docs/concepts.md states them."""

from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from ray_hodge.arrays import Bools, Ints
from ray_hodge.client.forms import Built
from ray_hodge.domain.mesh import AREA
from ray_hodge.domain.plan import Plan
from ray_hodge.notes import counted, listed, log
from ray_hodge.region.sums import DETOUR, DOUBT, Sums
from ray_hodge.topology.words import MAX_LETTERS
from ray_hodge.trips.classes import Rules, as_dicts, grouped_by_threshold, loop_words, tip_letters
from ray_hodge.trips.labels import DirectWay, Labeller, with_order
from ray_hodge.trips.legs import Legs, Ways
from ray_hodge.trips.records import LONG_WORD, Trip, class_id
from ray_hodge.trips.tracks import Tracks

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def find_trips(built: Built, ways: Ways, tracks: Tracks, rules: Rules) -> tuple[list[Trip], dict[str, str]]:
    """The trips, and the reason for each track that has none. `rules.mu` is set if the forms are real-valued."""
    if rules.ends == "nodes":
        all_legs = ways.between_nodes()
        all_legs = all_legs.take(np.flatnonzero(tracks.lines.sizes[all_legs.track] > 1))
        visitors = all_legs.track
    else:
        all_legs, visits = ways.between_gates()
        visitors = visits[:, 0]
        if len(idle := np.setdiff1d(np.arange(len(ways.end_names)), visits[:, 1])):
            log.warning(
                f"no track comes to {listed([ways.end_names[gate] for gate in idle])}. Check the place and size"
            )
    passable = ways.passable(all_legs)
    if not passable.all():
        log.warning(f"left out {counted((~passable).sum(), 'passage')} between anchors that no free space joins")
    legs = all_legs.take(np.flatnonzero(passable))

    trips = list(_trips(built, ways, tracks, legs, rules)) if len(legs.track) else []
    if long := sum(LONG_WORD in trip.uncertain for trip in trips):
        log.warning(f"the words of {counted(long, 'trip')} pass {MAX_LETTERS:,} letters, so only their windings count")
    reason = _reasons(tracks, all_legs, passable, visitors)
    travelled = {trip.track for trip in trips}
    return trips, {name: why for name, why in zip(tracks.names, reason, strict=True) if name not in travelled}


def _trips(built: Built, ways: Ways, tracks: Tracks, legs: Legs, rules: Rules) -> Iterator[Trip]:
    pairs, pair = np.unique(np.column_stack([legs.source, legs.target]), axis=0, return_inverse=True)
    letters = tip_letters(built.layout) if rules.by == "homotopy" else None
    direct, sums = ways.direct(pairs, letters), ways.along(legs, letters)
    classes = _classes(built, ways, sums, direct, pairs, pair, rules)
    doubts, form_names, h = _uncertain(built, sums), built.form_names, (built.h(sums).round(12) + 0.0).tolist()
    points, offsets = ways.drawn(legs), legs.lines.offsets

    numbers: Counter[int] = Counter()
    for leg, (track, (trivial, fields)) in enumerate(zip(legs.track.tolist(), classes, strict=True)):
        if trivial and fields["source"] == fields["target"] and rules.ends == "gates":
            continue
        numbers[track] += 1
        yield Trip(
            track=tracks.names[track],
            trip=numbers[track],
            start=_EPOCH + timedelta(milliseconds=round(1000 * legs.start[leg])),
            end=_EPOCH + timedelta(milliseconds=round(1000 * legs.end[leg])),
            h=dict(zip(form_names, h[leg], strict=True)),
            line=points[offsets[leg] : offsets[leg + 1]],
            **fields | {"uncertain": doubts[leg] + fields["uncertain"]},
        )


def _classes(
    built: Built, ways: Ways, sums: Sums, direct: Sums, pairs: Ints, pair: Ints, rules: Rules
) -> Iterator[tuple[bool, dict[str, Any]]]:
    """For each leg, whether its class is that of the direct way, and the fields of a trip that the class decides."""
    names, labeller = list(built.layout.domain.names), Labeller(built.layout.domain)
    against = direct.take(pair)
    windings, crossings = as_dicts(built.windings(sums, against)), as_dicts(built.windings(direct))
    detours = as_dicts(built.by_landmark(built.by_ring(direct, DETOUR), built.layout.mesh.ring_name))
    words = loop_words(sums.words, against.words, names) if rules.by == "homotopy" else None
    offsets = None if rules.mu is None else grouped_by_threshold(sums.values - against.values, pair, rules.mu)

    labels: dict[str, str] = {}
    for leg, number in enumerate(pair.tolist()):
        source, target = (ways.end_names[end] for end in pairs[number])
        winding = dict(sorted((names[name], int(turns)) for name, turns in windings[leg].items()))
        word, too_long = (words[leg], words[leg] is None) if words else (None, False)
        way: Any = sorted(winding.items())
        if too_long or word:
            way = {LONG_WORD: way} if too_long else {"word": word}
        elif offsets is not None and rules.mu and offsets[leg].any():
            way = {"offsets": np.trunc(2 * offsets[leg] / rules.mu).tolist()}
        if (key := class_id(source, target, way)) not in labels:
            direct_way = DirectWay(ways.straight(*pairs[number]), detours[number], crossings[number])
            labels[key] = with_order(labeller.label(windings[leg], direct_way), word or [])
            if way and offsets is not None:
                shown = ", ".join(f"{value:+.3f}" for value in offsets[leg][:6])
                labels[key] = f"the direct way's h plus ({shown}{', …' * (offsets.shape[1] > 6)})"
        fields = {"source": source, "target": target, "class_id": key, "label": labels[key]}
        yield not way, fields | {"winding": winding, "word": word, "uncertain": [LONG_WORD] * too_long}


def _uncertain(built: Built, sums: Sums) -> list[list[str]]:
    """An area always counts: the other way along its edge changes the winding about every landmark."""
    plan, mesh = built.layout.domain, built.layout.mesh
    if not isinstance(plan, Plan):
        return [[] for _ in range(len(sums))]
    landmarks, areas = set(built.layout.landmark_numbers.tolist()), {area.floor: area.name for area in plan.areas}

    def name_of(number: int, floor: int) -> str | None:
        if number == AREA:
            return areas.get(floor)
        obstacle = plan.obstacles[number]
        return obstacle.name if number in landmarks and obstacle.geometry.geom_type != "Point" else None

    floors = mesh.floor[mesh.sheet.tails[mesh.sheet.rings.seams]]
    names = list(map(name_of, mesh.ring_name.tolist(), floors.tolist()))
    return [sorted({name for ring in row if (name := names[ring])}) for row in as_dicts(built.by_ring(sums, DOUBT))]


def _reasons(tracks: Tracks, legs: Legs, passable: Bools, visitors: Ints) -> list[str]:
    """Why each track would have no trip."""
    number = np.arange(len(tracks.names))
    reasons = {
        "only at nodes with no links": tracks.lines.sizes == 0,
        "a single fix": tracks.lines.sizes == 1,
        "never at a gate": ~np.isin(number, visitors),
        "between anchors that no free space joins": np.isin(number, legs.track[~passable]),
        "back to the same gate, round no landmark": np.isin(number, legs.track),
    }
    return np.select(list(reasons.values()), list(reasons), "at one gate only").tolist()
