"""What can be asked of a gateway beside its log: targets, classes and health. Every answer comes from the homes."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.journal.tables import SCRUBS_WANTED
from ray_hodge.live.gateway import Gateway
from ray_hodge.live.intake import is_id
from ray_hodge.live.links import ask_region, best_effort_read
from ray_hodge.region.homes.events import CORRECTION, OFF_ROUTE, STRAYING, STRAYING_WITHDRAWN, TRIP
from ray_hodge.region.homes.requests import FindMover, GetMapView, ListClasses, ListMovers, MoverList, MoverState
from ray_hodge.region.messages import FindRingNode
from ray_hodge.trips.records import iso, moment
from ray_hodge.trips.segmenting.rule import NO_GATE
from ray_hodge.trips.watching.positions import fix_record, points_of
from ray_hodge.walking.walk import FREE

_COUNTS = {  # the homes' counts, by their names in the status
    **{name: name for name in ("accepted", "repeated", "late", "backfilled", "not_counted", "too_fast")},
    **{name: name for name in ("wrong_clock", "expired", "erased", "abandoned")},
    "straying": STRAYING,
    "straying_withdrawn": STRAYING_WITHDRAWN,
    "trips": TRIP,
    "off_route": OFF_ROUTE,
    "corrections": CORRECTION,
}
_CLASS_TOTALS = "count", "uncertain", "off_route"


class Reader:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway, self._links, self._classifier = gateway, gateway.links, gateway.classifier
        self._solved, self._segmenter = gateway.classifier.solved, gateway.classifier.segmenter

    async def target(self, name: str) -> dict[str, Any] | None:
        found: MoverState | None = await self._gateway.link_of(name).visit(FindMover(name)) if is_id(name) else None
        if not found:
            return None
        source, h, likely = found.open_leg.source[0], None, []
        if source != NO_GATE:
            sums = await self._running_h(found)
            h, likely = (
                dict(zip(self._solved.form_names, (sums.round(12) + 0.0).tolist(), strict=True)),
                self._likely(found, sums),
            )
        about = self._about(name, found.time, found.position, source, found.open_leg.start[0], found.is_straying)
        return about | {
            "h": h,
            "likely": likely,
            "trips": found.trips,
            "pending": found.pending,
            "expired": not len(found.sums),
        }

    async def targets(self, after: str, most: int) -> list[dict[str, Any]]:
        """The targets whose names come next, without those that have expired."""
        visits = [link.visit(ListMovers(after, most)) for link in self._links]
        homes: list[MoverList] = [await visit for visit in visits]
        rows = sorted((name, home, row) for home, each in enumerate(homes) for row, name in enumerate(each.names))
        return [self._listed(homes[home], row) for _, home, row in rows[:most]]

    async def classes(self, after: str, most: int) -> list[dict[str, Any]]:
        """The totals of the classes whose ids come next."""
        homes = [await visit for visit in [link.visit(ListClasses(after, most)) for link in self._links]]
        return sorted(_added_up(homes), key=lambda row: row["class"])[:most]

    async def status(self) -> dict[str, Any]:
        """A home that does not answer counts as it last did."""
        await best_effort_read(self._links, None)
        return self._status()

    async def survey(self, most: int, find: str) -> dict[str, Any]:
        """What the map shows beside the log: the status, some targets, and the totals of the classes."""
        homes = (await best_effort_read(self._links, GetMapView(math.ceil(most / len(self._links)), find))).values()
        targets, gates = [], [*self._segmenter.end_names, None]
        for each, _ in homes:
            columns = (
                each.times,
                self._segmenter.drawn(points_of(each.positions)),
                each.sources,
                each.idle,
                each.is_straying,
            )
            targets += [
                {"track": name, "place": place, "source": gates[source], "time": iso(moment(time))}
                | {"idle": round(idle, 1), "straying": is_straying}
                for name, time, place, source, idle, is_straying in zip(
                    each.names, *(c.tolist() for c in columns), strict=True
                )
            ]
        status, classes = self._status(), _added_up(classes for _, classes in homes)
        return status | {"target_count": status["targets"], "targets": targets, "classes": classes}

    def _listed(self, movers: MoverList, row: int) -> dict[str, Any]:
        fix = movers.times[row], movers.positions[row]
        leg = movers.sources[row], movers.starts[row], movers.is_straying[row]
        return self._about(movers.names[row], *fix, *leg) | {"trips": int(movers.trips[row])}

    def _about(
        self, name: str, time: float, place: Floats | None, source: int, start: float, is_straying: bool
    ) -> dict[str, Any]:
        about = {"track": name} | fix_record(self._classifier, time, place) | {"source": None, "start": None}
        if source == NO_GATE:
            return about
        about |= {"source": self._segmenter.end_names[source], "start": iso(moment(start))}
        return about | ({"straying": True} if is_straying else {})

    def _likely(self, found: MoverState, h: Floats) -> list[dict[str, Any]]:
        """The routes of the known trips that match a target, the likeliest first."""
        settings = self._gateway.settings
        if not settings.known or found.position is None:
            return []
        place = self._segmenter.located(points_of(found.position[None]))[0]
        shares = settings.known.shares(found.open_leg.source[0], place, h)
        routes = [(settings.routes[at], float(shares[at])) for at in np.argsort(-shares, kind="stable") if shares[at]]
        return [
            {"class": each.class_id, "target": each.target, "share": round(share, 6), "label": each.label}
            for each, share in routes
        ]

    def _status(self) -> dict[str, Any]:
        counts, now = sum((Counter(link.status.counts) for link in self._links), Counter()), self._gateway.timers.now()
        regions = [
            {
                "id": region,
                "host": health.state and health.state.host,
                "pid": health.state and health.state.pid,
                "restarts": max(0, health.incarnation + health.buried),
                "up": health.is_up(now),
            }
            for region, health in enumerate(self._gateway.client.caller.health)
        ]
        return {
            "pending": sum(link.status.pending for link in self._links),
            "targets": sum(link.status.movers for link in self._links),
            **{name: counts[stored] for name, stored in _COUNTS.items()},
            "scrubbing": sum(
                self._gateway.state.scrubber.is_pending(home, link.status.counts.get(SCRUBS_WANTED, 0))
                for home, link in enumerate(self._links)
            ),
            "map": len(self._gateway.state.maps),
            "rejected": dict(self._gateway.rejected),
            "troubles": [link.trouble for link in self._links if link.trouble],
            "regions": regions,
        }

    async def _running_h(self, found: MoverState) -> Floats:
        """The sums of a target's trip so far. For one inside an obstacle, they end where it went in."""
        h, ring, gateway = self._solved.h(found.sums)[0], found.open_leg.rings[0], self._gateway
        if ring == FREE:
            return h
        request, regions = FindRingNode(ring, found.open_leg.arc_lengths[0]), range(self._solved.layout.regions)
        asked = [ask_region(gateway.client.caller, gateway.timers, region, request) for region in regions]
        return h - max(filter(None, [await each for each in asked]), key=lambda node: node[0])[1]


def _added_up(homes: Iterable[list[dict[str, Any]]]) -> list[dict[str, Any]]:
    classes: dict[str, dict[str, Any]] = {}
    for rows in homes:
        for row in rows:
            total = classes.setdefault(row["class"], row | dict.fromkeys(_CLASS_TOTALS, 0))
            total |= {key: total[key] + row[key] for key in _CLASS_TOTALS}
    return list(classes.values())
