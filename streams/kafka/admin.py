"""aiokafka's admin client, made fit for a cluster in trouble. This relies on its private names."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaConnectionError, KafkaError, NodeNotReadyError, TopicAuthorizationFailedError
from aiokafka.protocol.admin import DeleteRecordsRequest
from aiokafka.protocol.metadata import MetadataRequest

from streams.kafka.connections import steady

RETRY_SECONDS = 20
_NO_SUCH_PARTITION = 2**31 - 1


class Admin(AIOKafkaAdminClient):  # type: ignore[misc]
    """Asks again when a connection breaks, and never makes a broker create a topic by asking about it."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        steady(self)
        self._controller: Any = None

    async def undeletable(self, topics: Sequence[str]) -> list[str]:
        """Those that we lack the right to delete.

        Deleting a topic has no dry run. Trimming one takes the same right, and here names no real partition.
        """
        request = DeleteRecordsRequest([(topic, [(_NO_SUCH_PARTITION, 0)]) for topic in topics], 5000)
        try:
            answers = (await self._send_request(request)).topics
        except KafkaError:
            # Some managed services do not offer the request.
            return []
        return [name for name, parts, *_ in answers if parts[0][2] == TopicAuthorizationFailedError.errno]

    async def _get_cluster_metadata(self, topics: list[str] | None = None) -> Any:
        return await self._send_request(MetadataRequest(topics, allow_auto_topic_creation=False))

    async def _send_request(self, request: Any, node_id: int | None = None) -> Any:
        client = self._client
        if node_id is not None:
            return await _again(lambda: client.send(node_id, request), tries=2)
        return await _again(lambda: client.ask_any(request, client.answering), tries=2)

    async def _send_to_controller(self, request: Any) -> Any:
        async def ask() -> Any:
            # Any broker may be named, and each takes 30 s to give up on a frozen controller. So one is kept.
            node, self._controller = self._controller, None
            if node is None:
                await self._client.force_metadata_update()
                node = self._client.cluster.controller
            answer = await self._client.send(node and node.nodeId, request)
            self._controller = node
            return answer

        return await _again(ask, tries=RETRY_SECONDS * 4)


async def _again(ask: Callable[[], Awaitable[Any]], tries: int) -> Any:
    for _ in range(tries - 1):
        with suppress(KafkaConnectionError, NodeNotReadyError):
            return await ask()
        await asyncio.sleep(0.25)
    return await ask()
