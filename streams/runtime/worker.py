"""A worker's life: connect, run the agents, watch over them, and stop with a checkpoint."""

import asyncio
import gc
import logging
import signal
from collections.abc import Iterable
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from functools import cache
from typing import Any

from aiohttp.web import AbstractRouteDef
from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from codedcache.errors import CodedCacheError
from codedcache.policies import find_policy
from codedcache.policy import PerEdgeCache
from codedcache.rounds.reading import RecordReader
from codedcache.settings import Settings
from codedcache.wire import wrap_sequences
from streams.agents.steps import Guard
from streams.app import wire
from streams.kafka.cluster import Cluster, UnreachableError
from streams.kafka.faust_settings import new_app
from streams.monitoring import web
from streams.monitoring.health import Health
from streams.monitoring.live_view import live_view
from streams.monitoring.metrics import Metrics
from streams.output.outbox import BATCH_BYTES, Outbox
from streams.runtime.supervision import as_outcome, warm_up, watch
from streams.settings import WorkerSettings
from streams.state.input_log import InputLog
from streams.topics import TopicShape, ensure_topics

log = logging.getLogger("codedcache")

STOP_SECONDS = 25


class Worker:
    def __init__(
        self, settings: Settings, cluster: Cluster, shape: TopicShape, options: WorkerSettings
    ) -> None:
        self._settings, self._cluster, self._shape, self._options = settings, cluster, shape, options
        self._health = Health(options.stall_seconds)
        self._metrics = Metrics(self._health)
        self._connected = False
        self._guard = Guard()

    async def run(self, page: Iterable[AbstractRouteDef], *, patient: bool) -> None:
        """Serve until SIGTERM or SIGINT. `patient` waits for a broker that is down, instead of failing."""
        stopping = asyncio.Event()
        self._stop_on_signals(stopping)
        routes = [*web.routes(self._health, self._metrics.registry, self._view), *page]
        async with web.serving(self._options.web_host, self._options.web_port, routes) as address:
            self._cleanup = AsyncExitStack()
            serving = asyncio.create_task(self._serve(address, patient))
            ends: list[asyncio.Future[Any]] = [
                serving,
                asyncio.create_task(stopping.wait()),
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
                raise as_outcome(error, restart=self._connected and not stopping.is_set()) from error
            finally:
                # Leaving the group spares the other workers the session timeout, but must not hold us up.
                with suppress(Exception):
                    await asyncio.wait_for(asyncio.shield(self._cleanup.aclose()), 5)

    def _stop_on_signals(self, stopping: asyncio.Event) -> None:
        loop, record_format = asyncio.get_running_loop(), self._options.record_format

        def listen() -> None:
            for number in (signal.SIGTERM, signal.SIGINT):
                loop.add_signal_handler(number, stopping.set)

        @cache
        def reader() -> RecordReader:
            assert record_format.reader is not None
            loaded = record_format.reader()
            # Importing polars takes over Ctrl-C, which would then break off a step half way.
            loop.call_soon_threadsafe(listen)
            return loaded

        listen()
        if record_format.reader is not None:
            self._options = replace(self._options, record_format=replace(record_format, reader=reader))

    async def _serve(self, address: str, patient: bool) -> None:
        partitions = await self._prepare_topics(patient)
        self._connected = True
        log.info("serving the live page, /metrics and /healthz at %s", address)
        if issubclass(find_policy(first := self._settings.policies[0]), PerEdgeCache):
            log.warning("the first policy, %s, has no placement, so none will be published", first)
        await asyncio.to_thread(warm_up, self._settings)
        # The libraries' objects live to the end, and scanning them would pause the pipeline.
        gc.freeze()
        cluster, topics = self._cluster, self._cluster.topics
        servers = await cluster.answering_first()
        enter = self._cleanup.enter_async_context
        consumer, admin = await enter(cluster.consumer()), await enter(cluster.admin())
        source = InputLog(topics.requests, partitions[topics.requests], consumer, admin)
        producer = AIOKafkaProducer(
            bootstrap_servers=servers,
            enable_idempotence=True,
            # aiokafka runs lz4 at its slow, high-compression level.
            compression_type="zstd",
            max_batch_size=BATCH_BYTES,
            **cluster.client_options(),
        )
        wrap_sequences(producer)
        outbox = Outbox(await enter(producer), partitions)
        app = new_app(cluster, servers, self._options.session_timeout)
        self._health.ownership = self._ownership = wire(
            app, topics, self._settings, self._options, source, outbox, self._guard, self._metrics
        )
        self._cleanup.push_async_callback(app.stop)
        await asyncio.gather(app.start(), watch(app, self._health, source, self._guard.lock))

    async def _prepare_topics(self, patient: bool) -> dict[str, int]:
        while True:
            try:
                return await ensure_topics(self._cluster, self._shape)
            except UnreachableError as error:
                if not patient:
                    raise
                log.debug("%s", error)
                await asyncio.sleep(1)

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
                await self._ownership.save_all()
        except (TimeoutError, KafkaError) as error:
            raise CodedCacheError(
                "stopped without a last checkpoint, as Kafka did not answer; the next start redoes the rest"
            ) from error
        self._guard.ended.set_result(None)
        self._guard.lock.release()
        log.info("stopped, with everything saved")
