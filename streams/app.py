"""The Faust app: its settings, its table and its three agents.

requests -> window agent -+-> learner agent -+-> placements, metrics
                          +-> oracle agent --+
"""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any

import faust
from faust.types import Message, StreamT

from streams.agents.learner import Closed, judge, learn
from streams.kafka.cluster import Cluster
from streams.kafka.faust_internals import CheckpointTable, FoldingApp, SteadyChannel
from streams.kafka.fetches import Fetch, FetchQueue


@dataclass
class _Job:
    rounds: Closed
    done: asyncio.Future[Any] = field(default_factory=asyncio.Future)


class _FoldedSchema(faust.Schema[Any, Any]):
    """The value is a `Fetch`. The window agent decodes its records: Faust would skip bad ones unseen."""

    def loads_value(self, app: Any, message: Message, **_options: Any) -> Any:
        return message.value


class Agents:
    def __init__(self, cluster: Cluster, servers: list[str], partitions: int, session_timeout: float) -> None:
        self.app = app = FoldingApp(cluster.prefix, **_settings(cluster, servers, session_timeout))
        app.fetches, app.input_topic = FetchQueue(), cluster.topics.requests
        changelog = app.topic(
            cluster.topics.checkpoints,
            key_serializer="raw",
            value_serializer="raw",
            acks=False,
            allow_empty=True,
        )
        self.table = CheckpointTable(
            app,
            name="checkpoints",
            changelog_topic=changelog,
            partitions=partitions,
            key_type=bytes,
            value_type=bytes,
            recovery_buffer_size=8,
        )
        app.tables.add(self.table)
        self._to_learner, self._to_oracle = SteadyChannel(app), SteadyChannel(app)

    def connect(self, on_fetch: Callable[[Fetch], Awaitable[None]]) -> None:
        """`on_fetch` must not raise: Faust would skip the event and go on."""
        app = self.app

        @app.agent(app.topic(app.input_topic, schema=_FoldedSchema(), acks=False), name="window")
        async def window(fetches: StreamT[Any]) -> None:
            async for fetch in fetches:
                app.fetches.taken()
                await on_fetch(fetch)

        @app.agent(self._to_learner, name="learner")
        async def learner(jobs: StreamT[Any]) -> None:
            await _work(jobs, learn)

        @app.agent(self._to_oracle, name="oracle")
        async def oracle(jobs: StreamT[Any]) -> None:
            await _work(jobs, judge)

    async def play(self, rounds: Closed) -> tuple[Any, Any]:
        """Give rounds to the learner and the oracle side by side, and return what each made of them."""
        lessons, verdicts = _Job(rounds), _Job(rounds)
        await self._to_learner.put(lessons)  # type: ignore[arg-type]
        await self._to_oracle.put(verdicts)  # type: ignore[arg-type]
        return await lessons.done, await verdicts.done

    def write(self, partition: int, key: str, value: bytes | None) -> Awaitable[object]:
        return self.table.send_changelog(partition, key.encode(), value, "raw", "raw")


async def _work(jobs: StreamT[_Job], stage: Callable[[Closed], Any]) -> None:
    async for job in jobs:
        try:
            job.done.set_result(await asyncio.to_thread(stage, job.rounds))
        except Exception as error:
            job.done.set_exception(error)


def _settings(cluster: Cluster, servers: list[str], session_timeout: float) -> dict[str, Any]:
    return {
        "broker": [f"kafka://{server}" for server in servers],
        "broker_credentials": _credentials(cluster.client_options()),
        "broker_client_id": "codedcache",
        "broker_session_timeout": session_timeout,
        "broker_heartbeat_interval": min(1.0, session_timeout / 5),
        "broker_request_timeout": max(90.0, session_timeout),
        "producer_acks": -1,
        "producer_request_timeout": 60.0,
        "store": "memory://",
        "stream_buffer_maxsize": 64,
        "stream_recovery_delay": 0,
        "stream_wait_empty": False,
        "table_standby_replicas": 0,
        "topic_allow_declare": False,
        "topic_disable_leader": True,
        # Faust's server would show the table to anyone. streams/monitoring/web.py serves what may be seen.
        "web_enabled": False,
        "loop": asyncio.get_running_loop(),
    }


def _credentials(options: dict[str, Any]) -> Any:
    context = options["ssl_context"]
    if "sasl_mechanism" not in options:
        return context and faust.SSLCredentials(context)
    # Without the context here, Faust sends the password unencrypted.
    return faust.SASLCredentials(
        username=options["sasl_plain_username"],
        password=options["sasl_plain_password"],
        mechanism=options["sasl_mechanism"],
        ssl_context=context,
    )
