"""The running regions of one network: started on first use, shared by its calls and streams, and ended once."""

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
    """Owns the engine. It holds no reference to its `Network`, whose end can therefore close it."""

    def __init__(self, choice: EngineChoice) -> None:
        self.owner = choice.detached.identity if choice.detached else secrets.token_hex(6)  # of state folders
        self.streams: set[ExitStack] = set()  # the resources of each open one, which are freed before the regions
        self.is_detached = self._has_stored_shards = bool(choice.detached)
        self.choice = choice
        self._engine: Engine | None = None
        self._client: Client | None = None  # for one call at a time. It has no call open between them
        self._lock = threading.Lock()
        self._resources = ExitStack()
        self._is_closed = False

    @property
    def state(self) -> str:
        if self._is_closed:
            return "closed"
        return f"running {'on Ray' if self.choice.name == 'ray' else 'locally'}" if self._engine else "not started"

    @contextmanager
    def client(self, network: Layout | SolvedNetwork) -> Iterator[Client]:
        """The client, for one call. If the engine fails, all is closed; after any other error, all carries on."""
        with self._lock, self._closed_on_failure():
            client = self._client if self._client and not self._is_closed else self._connect(network)
            self._client = None  # after Ctrl-C it could be in any state, so the next call makes another
            yield client
            self._client = client

    def new_client(self, network: SolvedNetwork) -> Client:
        """A client for a stream to keep, once every region holds its weights."""
        with self._lock, self._closed_on_failure():
            client = self._connect(network)
        client.caller.until(lambda: all(health.away_since is None for health in client.caller.health))
        return client

    def task_handle(self) -> EngineHandle:
        """What a task needs to be a client too. The regions must have been started."""
        assert self._engine
        return self._engine.task_handle()

    def store_shards(self, solved: SolvedNetwork) -> bool:
        """Put the network on the shelf, unless it is there or the regions are in this process. Says whether it did."""
        if self._has_stored_shards or self.choice.name != "ray":
            return False
        with self._lock, self._closed_on_failure():
            store_shards(solved, self._started(solved.layout).recovery_store)
            self._has_stored_shards, self._client = True, None
        return True

    def close(self) -> None:
        self._is_closed = True
        with self._resources:
            for stream in list(self.streams):
                self._resources.push(stream)

    def _connect(self, network: Layout | SolvedNetwork) -> Client:
        if isinstance(network, Layout):
            return Client(self._started(network).connect(), network, None)
        weights = None if self._has_stored_shards else network.weights
        return Client(self._started(network.layout).connect(), network.layout, weights, self._has_stored_shards)

    def _started(self, layout: Layout) -> Engine:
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
    def _closed_on_failure(self) -> Iterator[None]:
        try:
            yield
        except JobError:
            raise
        except EngineError:
            self.close()
            raise
