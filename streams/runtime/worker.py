"""A worker's life: connect, run the agents, watch over them, and stop with a checkpoint."""

import asyncio
import gc
import logging
from collections.abc import Callable, Iterable, Mapping
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Any

from aiohttp.web import AbstractRouteDef
from aiokafka.errors import KafkaError

from codedcache.errors import CodedCacheError
from codedcache.policies import find_policy
from codedcache.policy import PerEdgeCache
from codedcache.settings import Settings
from streams.agents.steps import Guard, RestartError
from streams.app import wire
from streams.kafka.cluster import Cluster, UnreachableError
from streams.kafka.failures import writing_to
from streams.kafka.faust_settings import new_app
from streams.monitoring import web
from streams.monitoring.health import Health
from streams.monitoring.live_view import live_view
from streams.monitoring.metrics import Metrics
from streams.output.outbox import Outbox, new_producer
from streams.runtime.restarts import Restart
from streams.runtime.stopping import StopSignals
from streams.runtime.supervision import announce, as_outcome, diagnose, warm_up, watch
from streams.settings import GivenSettings, WorkerSettings
from streams.state.deployment.admission import admit
from streams.state.deployment.store import SettingsStore
from streams.state.input_log import InputLog
from streams.topics import Topic, TopicShape, ensure_topics

log = logging.getLogger("codedcache")

STOP_SECONDS = 25


class Worker:
    def __init__(
        self,
        given: GivenSettings,
        cluster: Cluster,
        shape: TopicShape,
        options: WorkerSettings,
        last: Restart | None,
    ) -> None:
        """`last` is the restart that began this process."""
        self._given, self._cluster, self._shape, self._options = given, cluster, shape, options
        self._settings = Settings()
        """Shown on the live page until there is a partition, which has its own."""
        self._health = Health(options.stall_seconds)
        self._metrics = Metrics(self._health)
        self._last, self._health.notice = last, f"restarting: {last}" if last else None
        self._patient = options.wait_for_broker or last is not None
        """Whether to outlast Kafka's absence. At a first start, a wrong flag is the likelier cause."""
        self._ready_since = 0.0
        self._cursors: Callable[[], Mapping[int, int]] = dict
        self._guard = Guard()
        self._stopping = asyncio.Event()
        self._cleanup = AsyncExitStack()

    async def run(self, page: Iterable[AbstractRouteDef], signals: StopSignals) -> Restart | None:
        """Serve until SIGTERM or SIGINT, or until a restart is called for."""
        routes = [*web.routes(self._health, self._metrics.registry, self._view), *page]
        async with web.serving(self._options.web_host, self._options.web_port, routes) as address:
            serving = asyncio.create_task(self._serve(address, signals))
            ends: list[asyncio.Future[Any]] = [
                serving,
                asyncio.create_task(self._stopping.wait()),
                self._guard.ended,
            ]
            await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
            try:
                for outcome in (self._guard.ended, serving):
                    if outcome.done():
                        outcome.result()
                serving.cancel()
                await self._save_for_good()
            except Exception as error:
                failure = as_outcome(error, restart=self._patient and not self._stopping.is_set())
                if not isinstance(failure, RestartError):
                    self._health.notice = f"stopping: {failure}"
                    raise failure from error
                serving.cancel()
                return self._next_restart(str(failure))
            finally:
                # Leaving the group spares the other workers the session timeout, but must not hold us up.
                with suppress(Exception):
                    await asyncio.wait_for(asyncio.shield(self._cleanup.aclose()), 5)
        return None

    def _next_restart(self, cause: str) -> Restart:
        cause += f"; {self._health.obstacle}" if self._health.obstacle else ""
        restart = Restart.after(self._last, cause, self._ready_since, self._cursors())
        self._health.notice = f"restarting: {restart}"
        log.warning("starting again from the checkpoints in %d s: %s", restart.pause, restart)
        return restart

    async def _serve(self, address: str, signals: StopSignals) -> None:
        await asyncio.sleep(self._last.pause if self._last else 0)
        made = await self._prepare_topics()
        self._patient = True
        log.info("serving the live page, /metrics and /healthz at %s", address)
        cluster, topics = self._cluster, self._cluster.topics
        enter = self._cleanup.enter_async_context
        consumer, admin = await enter(cluster.consumer()), await enter(cluster.admin())
        # From here on, since storing the settings may be the first write that Kafka holds up.
        looking = asyncio.gather(
            diagnose(self._health, admin, list(made), cluster.prefix), announce(self._health)
        )
        self._cleanup.callback(looking.cancel)
        source = InputLog(topics, made[topics.requests].partitions, consumer, admin)
        await source.require_same_topics()
        store = SettingsStore(cluster, source.partitions)
        self._settings = await admit(store, self._given, made)
        if issubclass(find_policy(first := self._settings.policies[0]), PerEdgeCache):
            log.warning("the first policy, %s, has no placement, so none will be published", first)
        await asyncio.to_thread(warm_up, self._settings)
        # The libraries' objects live to the end, and scanning them would pause the pipeline.
        gc.freeze()
        with writing_to(topics.checkpoints):
            outbox = Outbox(await enter(new_producer(cluster, made)), made)
        app = new_app(cluster, self._options.session_timeout)
        self._health.ownership = self._ownership = wire(
            app, store, self._options, source, outbox, self._guard, self._metrics
        )
        self._cursors = lambda: app.fetches.cursors
        self._cleanup.push_async_callback(app.stop)
        signals.on_stop = partial(asyncio.get_running_loop().call_soon_threadsafe, self._stopping.set)
        await asyncio.gather(
            app.start(),
            watch(app, self._health, source, self._guard.lock),
            looking,
            self._get_past_restart(outbox),
        )

    async def _prepare_topics(self) -> dict[str, Topic]:
        notice = self._health.notice
        while True:
            try:
                made = await ensure_topics(self._cluster, self._shape)
            except UnreachableError as error:
                if not self._patient:
                    raise
                if (waiting := f"{notice or 'starting'}; waiting: {error}") != self._health.notice:
                    log.warning("waiting: %s", error)
                self._health.notice = waiting
                await asyncio.sleep(1)
            else:
                self._health.notice = notice
                return made

    async def _get_past_restart(self, outbox: Outbox) -> None:
        """Health returns once the work that the last process failed at is done, delivered and saved."""

        async def prove() -> None:
            await outbox.delivered()
            await self._ownership.save_all()
            self._health.notice = None

        while not self._health.ready_at:
            await asyncio.sleep(0.2)
        self._ready_since = self._health.ready_at
        if self._last:
            while not self._last.outlasted(self._ready_since, self._ownership):
                await asyncio.sleep(0.2)
            await self._guard.run(prove)

    async def _view(self, cell: str | None) -> dict[str, Any]:
        async with self._guard.lock:
            return await asyncio.to_thread(live_view, self._settings, self._health.ownership, cell)

    async def _save_for_good(self) -> None:
        if not self._health.ready_at:
            return
        try:
            async with asyncio.timeout(STOP_SECONDS):
                await self._guard.lock.acquire()
                if self._guard.ended.done():
                    self._guard.ended.result()
                await self._ownership.save_for_good()
        except (TimeoutError, KafkaError) as error:
            raise CodedCacheError(
                f"stopped without a last checkpoint, as {self._health.obstacle or 'Kafka did not answer'}; "
                "the next start redoes the rest"
            ) from error
        self._guard.ended.set_result(None)
        self._guard.lock.release()
        log.info("stopped, with everything saved")
