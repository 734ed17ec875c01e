"""Makes, finds and ends the Ray actors of a network's regions, by their names. Clients and regions alike do so."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

from ray_hodge.base.errors import EngineError
from ray_hodge.engine.on_ray.directory import NAMESPACE, find_listing, forget

_MAX_PENDING_CALLS = 1000  # that wait for one actor, at one sender
_START_ATTEMPTS = 5
_TOTALS_TIMEOUT_SECONDS = 3
NO_REGIONS = "ray-hodge/no-regions"  # the label that deploy/start-host gives to a head and to a gateway

Process: TypeAlias = tuple[str, int]  # a node's id, and a process id there


@dataclass(frozen=True)
class Actors:
    """Identifies the Ray actors of one network, so that any process in the cluster can find or make them."""

    identity: str  # of the network. It begins each actor's name
    count: int  # of regions
    name: str | None  # of the network, if it is detached

    def find_or_make(self, actor_class: Any, region: int) -> Any:
        """Return a region's actor, making it if there is none. Ray starts it again after any death but `ray.kill`.

        The caller gives the class, because that class uses this module to make its peers.
        """
        import ray

        options = {
            "name": self._name_of(region),
            "namespace": NAMESPACE,
            "get_if_exists": True,
            "scheduling_strategy": "SPREAD",
            "max_pending_calls": _MAX_PENDING_CALLS,
            "max_restarts": -1,
        }
        if self.name:
            options["lifetime"] = "detached"

        for _ in range(_START_ATTEMPTS):
            try:
                placement = _placement_options(ray.nodes())
                return actor_class.options(**options, **placement).remote(self, region)
            except ValueError as error:  # another made it first, and it was killed before Ray could look it up
                last_error = error
            finally:
                self.check_listed()  # last, so that a network that was stopped meanwhile is left with no actor
        raise EngineError(f"Ray cannot start region {region}: {last_error}")

    def find(self, region: int) -> Any:
        """Return a region's actor, or None if it has none."""
        import ray

        with suppress(ValueError):
            return ray.get_actor(self._name_of(region), NAMESPACE)
        return None

    def totals(self) -> dict[str, int]:
        """Total the live fixes that wait and the trips logged, over the regions that answer at once.

        Gives {} if no region has live state.
        """
        import ray

        calls = [actor.totals.remote() for actor in map(self.find, range(self.count)) if actor]
        if not calls:
            return {}

        answered, _ = ray.wait(calls, num_returns=len(calls), timeout=_TOTALS_TIMEOUT_SECONDS)
        home_totals = []
        for call in answered:
            with suppress(ray.exceptions.RayError):
                home_totals += ray.get(call)
        if not home_totals:
            return {}

        pending, trips = zip(*home_totals, strict=True)
        return {"pending": sum(pending), "trips": sum(trips)}

    def check_listed(self) -> None:
        """Raise EngineError if these regions were left running (detached) but have since been stopped.

        Whatever is left of their actors is ended first.
        """
        if not self.name:
            return
        listing = find_listing(self.name)
        if not listing or listing.identity != self.identity:
            end_regions(self.identity)
            raise EngineError(f"the network {self.name} has been stopped. Start it again.")

    def _name_of(self, region: int) -> str:
        return f"{self.identity}/region-{region}"


def _placement_options(nodes: list[dict[str, Any]]) -> dict[str, Any]:
    """Return Ray's options that put a region's actor on a node that offers a CPU, even if tasks hold all CPUs.

    A restart uses the same options, so a node that joins later is barred only if it has the label `NO_REGIONS`.
    """
    alive = [node for node in nodes if node["Alive"]]
    ids_without_cpu = [node["NodeID"] for node in alive if not node["Resources"].get("CPU")]
    selector = {NO_REGIONS: "!true"}
    if len(ids_without_cpu) == len(alive):
        return {"num_cpus": 0.01, "label_selector": selector}  # wait for a node with one, and ask an autoscaler for it

    if ids_without_cpu:
        selector["ray.io/node-id"] = f"!in({','.join(ids_without_cpu)})"
    # With no resource at all, Ray would place the actor at random, and not spread the regions.
    return {"num_cpus": 0, "memory": 1, "label_selector": selector}


def process_of(actor: Any) -> Process | None:
    """Ask Ray for the node and the process id of an actor. Returns None if Ray does not take it to be running."""
    record = _record_of(actor)
    if record.get("State") != "ALIVE":
        return None
    return record["Address"]["NodeID"], record["Pid"]


def was_restarted(actor: Any) -> bool:
    """Ask Ray whether it has ever started an actor again after a death."""
    return _record_of(actor).get("NumRestarts", 0) > 0


def is_dead_for_good(actor: Any) -> bool:
    """Ask Ray whether an actor has died, and will not be started again."""
    return _record_of(actor).get("State") == "DEAD"


def _record_of(actor: Any) -> dict[str, Any]:
    from ray._private.state import actors

    return actors(actor._actor_id.hex())


def count_alive(network: str) -> int:
    """Count the running actors of the network with some identity, leaving out those that wait for a host."""
    from ray._private.state import actors

    records = actors(actor_state_name="ALIVE").values()
    return sum(1 for record in records if record["Name"].startswith(f"{network}/"))


def end_regions(network: str) -> None:
    """Kill all actors of the network with some identity, and delete what it has in Ray's key-value store."""
    import ray

    forget(network)
    named_actors: Any = ray.util.list_named_actors(all_namespaces=True)
    for named in named_actors:
        if named["namespace"] == NAMESPACE and named["name"].startswith(f"{network}/"):
            with suppress(ValueError):
                ray.kill(ray.get_actor(named["name"], NAMESPACE))
    forget(network)  # again, for any region that was starting meanwhile
