"""Answering users' questions about live movers, classes and health, by combining the replies of the regions' homes.

The answers are the records that users get, as dicts. Events are read by `log_reader`.
"""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.journal.tables import SCRUBS_WANTED
from ray_hodge.live.gateway import Gateway
from ray_hodge.live.intake import is_valid_id
from ray_hodge.live.links import ask_region, best_effort_read
from ray_hodge.region.homes.events import CORRECTION, OFF_ROUTE, STRAYING, STRAYING_WITHDRAWN, TRIP
from ray_hodge.region.homes.requests import FindMover, GetMapView, ListClasses, ListMovers, MoverList, MoverState
from ray_hodge.region.messages import FindRingNode
from ray_hodge.trips.records import iso, time_from_seconds
from ray_hodge.trips.segmenting.rule import NO_GATE
from ray_hodge.trips.watching.positions import fix_record, points_of
from ray_hodge.walking.walk import FREE

# The counts in the status, each with the name under which the homes store it.
_STORED_COUNTS = {
    "accepted": "accepted",
    "repeated": "repeated",
    "late": "late",
    "backfilled": "backfilled",
    "not_counted": "not_counted",
    "too_fast": "too_fast",
    "wrong_clock": "wrong_clock",
    "expired": "expired",
    "erased": "erased",
    "abandoned": "abandoned",
    "straying": STRAYING,
    "straying_withdrawn": STRAYING_WITHDRAWN,
    "trips": TRIP,
    "off_route": OFF_ROUTE,
    "corrections": CORRECTION,
}
_CLASS_TOTALS = "count", "uncertain", "off_route"  # the fields of a class that add up over the homes


class StateReader:
    """Answers users' questions about live movers, class totals and health, from the homes that store the movers."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._links = gateway.links
        self._classifier = gateway.classifier
        self._solved = gateway.classifier.solved
        self._segmenter = gateway.classifier.segmenter

    async def describe_mover(self, name: str) -> dict[str, Any] | None:
        """Describe one mover, with its running sums and its likely routes; or return None if it is unknown."""
        if not is_valid_id(name):
            return None
        mover: MoverState | None = await self._gateway.link_for(name).request(FindMover(name))
        if not mover:
            return None

        source = mover.open_leg.source[0]
        h_by_form = None
        likely_routes = []
        if source != NO_GATE:
            h = await self._running_h(mover)
            rounded = h.round(12) + 0.0  # adding 0 turns -0.0 into 0.0
            h_by_form = dict(zip(self._solved.form_names, rounded.tolist(), strict=True))
            likely_routes = self._likely_routes(mover, h)

        record = self._fix_record(name, mover.time, mover.position)
        record |= self._leg_record(source, mover.open_leg.start[0], mover.is_straying)
        return record | {
            "h": h_by_form,
            "likely": likely_routes,
            "trips": mover.trips,
            "pending": mover.pending,
            "expired": not len(mover.sums),
        }

    async def targets(self, after: str, limit: int) -> list[dict[str, Any]]:
        """List a page of the live movers, in order of name after a given name, leaving out those that have expired."""
        futures = [link.request(ListMovers(after, limit)) for link in self._links]
        lists: list[MoverList] = [await future for future in futures]
        by_name = sorted(
            (name, home, row) for home, movers in enumerate(lists) for row, name in enumerate(movers.names)
        )
        return [self._list_record(lists[home], row) for _, home, row in by_name[:limit]]

    async def classes(self, after: str, limit: int) -> list[dict[str, Any]]:
        """List one page of the classes of live trips, in order of id after a given id, each with its overall totals."""
        futures = [link.request(ListClasses(after, limit)) for link in self._links]
        classes = _add_up_classes([await future for future in futures])
        return sorted(classes, key=lambda row: row["class"])[:limit]

    async def status(self) -> dict[str, Any]:
        """Report the live counts and the regions' health. For a home that does not answer, its last counts are used."""
        await best_effort_read(self._links, None)
        return self._last_known_status()

    async def map_view(self, limit: int, search_text: str) -> dict[str, Any]:
        """Gather what the live map shows beside the log: the status, some movers, and the totals of the classes."""
        share = math.ceil(limit / len(self._links))
        replies = await best_effort_read(self._links, GetMapView(share, search_text))

        markers = []
        for movers, _ in replies.values():
            markers += self._map_markers(movers)
        status = self._last_known_status()
        classes = _add_up_classes(classes for _, classes in replies.values())
        return status | {"target_count": status["targets"], "targets": markers, "classes": classes}

    def _map_markers(self, movers: MoverList) -> list[dict[str, Any]]:
        """Describe some movers as markers for the live map, each with its position and the gate that it left."""
        gate_names = [*self._segmenter.end_names, None]  # NO_GATE is -1, and so picks the None
        positions = self._segmenter.drawn(points_of(movers.positions))
        rows = zip(
            movers.names,
            movers.times.tolist(),
            positions.tolist(),
            movers.sources.tolist(),
            movers.idle.tolist(),
            movers.is_straying.tolist(),
            strict=True,
        )
        return [
            {
                "track": name,
                "place": position,
                "source": gate_names[source],
                "time": iso(time_from_seconds(time)),
                "idle": round(idle, 1),
                "straying": is_straying,
            }
            for name, time, position, source, idle, is_straying in rows
        ]

    def _list_record(self, movers: MoverList, row: int) -> dict[str, Any]:
        """Describe one live mover in brief, as the list of all movers shows it."""
        record = self._fix_record(movers.names[row], movers.times[row], movers.positions[row])
        record |= self._leg_record(movers.sources[row], movers.starts[row], movers.is_straying[row])
        return record | {"trips": int(movers.trips[row])}

    def _fix_record(self, name: str, time: float, position: Floats | None) -> dict[str, Any]:
        return {"track": name} | fix_record(self._classifier, time, position)

    def _leg_record(self, source: int, start: float, is_straying: bool) -> dict[str, Any]:
        """Describe a mover's trip in progress: the gate that it left, when, and whether it strays from known routes."""
        if source == NO_GATE:
            return {"source": None, "start": None}
        record: dict[str, Any] = {"source": self._segmenter.end_names[source], "start": iso(time_from_seconds(start))}
        if is_straying:
            record["straying"] = True
        return record

    def _likely_routes(self, mover: MoverState, h: Floats) -> list[dict[str, Any]]:
        """List the routes of the known trips that match a mover's trip so far, the likeliest first."""
        settings = self._gateway.settings
        if not settings.known or mover.position is None:
            return []
        position = self._segmenter.located(points_of(mover.position[None]))[0]
        shares = settings.known.shares(mover.open_leg.source[0], position, h)

        likely = []
        for index in np.argsort(-shares, kind="stable"):
            if shares[index]:
                route = settings.routes[index]
                share = round(float(shares[index]), 6)
                likely.append({"class": route.class_id, "target": route.target, "share": share, "label": route.label})
        return likely

    def _last_known_status(self) -> dict[str, Any]:
        """Build the report of live counts and health from what the regions last said, without asking them again."""
        state = self._gateway.state
        counts = sum((Counter(link.status.counts) for link in self._links), Counter())
        regions = self._region_records()
        scrubbing_homes = sum(
            state.scrubber.is_pending(home, link.status.counts.get(SCRUBS_WANTED, 0))
            for home, link in enumerate(self._links)
        )
        return {
            "pending": sum(link.status.pending for link in self._links),
            "targets": sum(link.status.movers for link in self._links),
            **{name: counts[stored_name] for name, stored_name in _STORED_COUNTS.items()},
            "scrubbing": scrubbing_homes,
            "map": len(state.maps),
            "rejected": dict(self._gateway.rejected),
            "troubles": [link.trouble for link in self._links if link.trouble],
            "regions": regions,
        }

    def _region_records(self) -> list[dict[str, Any]]:
        """Describe each region's process and health, as the status lists them."""
        now = self._gateway.timers.now()
        records = []
        for region, health in enumerate(self._gateway.client.caller.health):
            # Incarnations count from 0, and one that has died is being replaced by the next.
            restarts = health.incarnation + 1 if health.is_dead else health.incarnation
            records.append(
                {
                    "id": region,
                    "host": health.state.host if health.state else None,
                    "pid": health.state.pid if health.state else None,
                    "restarts": max(0, restarts),
                    "up": health.is_up(now),
                }
            )
        return records

    async def _running_h(self, mover: MoverState) -> Floats:
        """Compute the sums that tell how a mover's trip so far has wound round the obstacles.

        There is one for each harmonic form. For a mover inside an obstacle, the sums end where it went in.
        """
        h = self._solved.h(mover.sums)[0]
        ring = mover.open_leg.rings[0]
        if ring == FREE:
            return h

        # The sums lack the potentials of the last node on the obstacle's outline before the point of entry. Each region
        # offers its own last such node, if it has one, and the node with the greatest arc length is the one.
        gateway = self._gateway
        request = FindRingNode(ring, mover.open_leg.arc_lengths[0])
        regions = range(self._solved.layout.regions)
        futures = [ask_region(gateway.client.caller, gateway.timers, region, request) for region in regions]
        replies = [await future for future in futures]
        offers = [reply for reply in replies if reply]
        _, potentials = max(offers, key=lambda offer: offer[0])
        return h - potentials


def _add_up_classes(classes_by_home: Iterable[list[dict[str, Any]]]) -> list[dict[str, Any]]:
    """Add up the trip counts that the homes (stores of movers) each keep by class, into one row for each class."""
    merged: dict[str, dict[str, Any]] = {}
    for rows in classes_by_home:
        for row in rows:
            totals = merged.setdefault(row["class"], row | dict.fromkeys(_CLASS_TOTALS, 0))
            for key in _CLASS_TOTALS:
                totals[key] += row[key]
    return list(merged.values())
