"""A network's actors by name: making, finding and ending them. Clients and regions alike do so."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

from ray_hodge.base.errors import EngineError
from ray_hodge.engine.on_ray.directory import NAMESPACE, forget, listed

_MOST_CALLS = 1000  # waiting for one actor, at one sender
_ATTEMPTS = 5
_TOTALS_SECONDS = 3
NO_REGIONS = "ray-hodge/no-regions"  # the label that deploy/start-host gives to a head and to a gateway

Process: TypeAlias = tuple[str, int]  # a node's id, and a process id there


@dataclass(frozen=True)
class Actors:
    identity: str
    count: int
    name: str | None  # if the network is detached

    def made(self, actor_class: Any, region: int) -> Any:
        """A region's actor, made if there is none. Ray starts it again after any death but `ray.kill`.

        The caller gives the class, because that class uses this module to make its peers.
        """
        import ray

        options = {"scheduling_strategy": "SPREAD", "max_pending_calls": _MOST_CALLS, "max_restarts": -1}
        options |= {"lifetime": "detached"} if self.name else {}
        options |= {"name": self._name_of(region), "namespace": NAMESPACE, "get_if_exists": True}
        for _ in range(_ATTEMPTS):
            try:
                return actor_class.options(**options, **_placement(ray.nodes())).remote(self, region)
            except ValueError as error:  # another made it first, and it was killed before Ray could look it up
                fault = error
            finally:
                self.check_listed()  # last, so that none is left
        raise EngineError(f"Ray cannot start region {region}: {fault}")

    def found(self, region: int) -> Any:
        """A region's actor, or None."""
        import ray

        with suppress(ValueError):
            return ray.get_actor(self._name_of(region), NAMESPACE)
        return None

    def totals(self) -> dict[str, int]:
        """`pending` and `trips`, of the regions that answer at once; or nothing if none has live state."""
        import ray

        asked = [actor.totals.remote() for actor in map(self.found, range(self.count)) if actor]
        homes = []
        for answer in ray.wait(asked, num_returns=len(asked), timeout=_TOTALS_SECONDS)[0] if asked else ():
            with suppress(ray.exceptions.RayError):
                homes += ray.get(answer)
        return dict(zip(("pending", "trips"), map(sum, zip(*homes, strict=True)), strict=False))

    def check_listed(self) -> None:
        """If the network has been stopped, end what is left of it, and raise EngineError."""
        if self.name and not ((listing := listed(self.name)) and listing.identity == self.identity):
            end_regions(self.identity)
            raise EngineError(f"the network {self.name} has been stopped. Start it again.")

    def _name_of(self, region: int) -> str:
        return f"{self.identity}/region-{region}"


def _placement(nodes: list[dict[str, Any]]) -> dict[str, Any]:
    """Ray's options that put a region on a node that offers a CPU, even if tasks hold them all.

    A restart uses them again, so a node that joins later is barred only if it has the label.
    """
    alive = [node for node in nodes if node["Alive"]]
    barred = [node["NodeID"] for node in alive if not node["Resources"].get("CPU")]
    selector = {NO_REGIONS: "!true"}
    if len(barred) == len(alive):
        return {"num_cpus": 0.01, "label_selector": selector}  # wait for such a node, and ask an autoscaler for one
    selector |= {"ray.io/node-id": f"!in({','.join(barred)})"} if barred else {}
    # With no resource at all, Ray would place it at random, and not spread it.
    return {"num_cpus": 0, "memory": 1, "label_selector": selector}


def process_of(actor: Any) -> Process | None:
    """The node and the process id of an actor, unless Ray knows that it is not running."""
    from ray._private.state import actors

    about = actors(actor._actor_id.hex())
    return (about["Address"]["NodeID"], about["Pid"]) if about.get("State") == "ALIVE" else None


def count_alive(network: str) -> int:
    """How many of a network's actors run, without those that wait for a host."""
    from ray._private.state import actors

    return sum(each["Name"].startswith(f"{network}/") for each in actors(actor_state_name="ALIVE").values())


def end_regions(network: str) -> None:
    import ray

    forget(network)
    named: Any = ray.util.list_named_actors(all_namespaces=True)
    for each in named:
        if each["namespace"] == NAMESPACE and each["name"].startswith(f"{network}/"):
            with suppress(ValueError):
                ray.kill(ray.get_actor(each["name"], NAMESPACE))
    forget(network)  # again, for any that was starting meanwhile
