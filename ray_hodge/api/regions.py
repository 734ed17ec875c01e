"""Manages the running regions of one network: started on first use, shared by its calls and streams, and ended once."""

import atexit
import secrets
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from ray_hodge.base.errors import EngineError, JobError
from ray_hodge.client.client import Client
from ray_hodge.client.loading import store_shards
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.engine.base import Engine, EngineHandle
from ray_hodge.engine.choice import EngineChoice


class Regions:
    """Owns the engine that runs one network's regions, and hands out clients of those regions.

    It holds no reference to its `Network`, so the network can be garbage-collected, which closes this.
    """

    def __init__(self, choice: EngineChoice) -> None:
        self.choice = choice
        self.is_detached = bool(choice.detached)

        # The name under which streams on these regions claim their state.
        self.owner = choice.detached.identity if choice.detached else secrets.token_hex(6)

        # The resources of each open stream. They are freed before the regions end.
        self.streams: set[ExitStack] = set()

        # Whether the shards are in the recovery store, so that no client needs to send them.
        self._has_stored_shards = self.is_detached

        self._engine: Engine | None = None  # until the regions are first needed
        self._client: Client | None = None  # kept between calls, with no request open. It is None during a call
        self._lock = threading.Lock()  # lets one call run at a time
        self._resources = ExitStack()
        self._is_closed = False

    @property
    def state(self) -> str:
        """Whether the regions are not started, running or closed, in words for a network's repr."""
        if self._is_closed:
            return "closed"
        if not self._engine:
            return "not started"
        return "running on Ray" if self.choice.name == "ray" else "running locally"

    @contextmanager
    def client(self, network: Layout | SolvedNetwork) -> Iterator[Client]:
        """Lend a client of the regions for the length of one call, starting them if need be.

        If the engine fails, everything is closed. After any other error, the regions carry on.
        """
        with self._lock, self._closing_on_engine_failure():
            client = self._client
            if not client or self._is_closed:
                client = self._connect(network)

            # Only a call that ends well gives its client back. After Ctrl-C, a client could be in any state.
            self._client = None
            yield client
            self._client = client

    def new_client(self, network: SolvedNetwork) -> Client:
        """Connect a client of the regions for a live stream to keep, and wait until every region holds its weights."""
        with self._lock, self._closing_on_engine_failure():
            client = self._connect(network)
        client.caller.until(lambda: all(health.away_since is None for health in client.caller.health))
        return client

    def task_handle(self) -> EngineHandle:
        """Return a handle by which a Ray task can connect to the regions too. They must have been started."""
        assert self._engine
        return self._engine.task_handle()

    def store_shards(self, solved: SolvedNetwork) -> bool:
        """Store each region's part of the mesh in Ray, so it can restart without a client. Say if that was done.

        It is not done if they are there already, or if the regions run in this process.
        """
        if self._has_stored_shards or self.choice.name != "ray":
            return False
        with self._lock, self._closing_on_engine_failure():
            engine = self._ensure_started(solved.layout)
            store_shards(solved, engine.recovery_store)
            self._has_stored_shards = True
            self._client = None  # it still holds the mesh, to send shards from
        return True

    def close(self) -> None:
        """Shut down a network's open live streams, and then its regions. Calling it again does nothing."""
        self._is_closed = True
        with self._resources:
            # The stack unwinds from the top, so the streams close first, and a failure in one stops no other.
            for stream in list(self.streams):
                self._resources.push(stream)

    def _connect(self, network: Layout | SolvedNetwork) -> Client:
        """Make a new client of the regions, which holds the mesh's edge weights only if it may have to send them."""
        if isinstance(network, Layout):
            return Client(self._ensure_started(network).connect(), network, None)
        weights = None if self._has_stored_shards else network.weights
        port = self._ensure_started(network.layout).connect()
        return Client(port, network.layout, weights, self._has_stored_shards)

    def _ensure_started(self, layout: Layout) -> Engine:
        """Return the engine that runs the regions, starting it on first use. Raises EngineError if they are closed."""
        if self._is_closed:
            raise EngineError("this network is closed. Use it inside its `with` block, or load it again.")
        if not self._engine:
            engine = self.choice.start(layout.regions, layout.method.seed)
            self._engine = self._resources.enter_context(closing(engine))
            # Registered after Ray's own handlers, so that it runs before them.
            atexit.register(self.close)
            self._resources.callback(atexit.unregister, self.close)
        return self._engine

    @contextmanager
    def _closing_on_engine_failure(self) -> Iterator[None]:
        """Close the streams and regions if their engine fails in a `with` block. A failed job leaves them running."""
        try:
            yield
        except JobError:
            raise
        except EngineError:
            self.close()
            raise
