"""Join a source of requests to a cluster, for `replay` and `demo`."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack
from typing import TYPE_CHECKING

from codedcache.rounds.requests import Requests
from producers.pacing import Pacer
from producers.publisher import Publisher
from streams.kafka.cluster import Cluster

if TYPE_CHECKING:
    from producers import Position


async def publish(
    batches: Iterable[Requests],
    cluster: Cluster,
    cell: str,
    pacer: Pacer,
    advance: Callable[[int], None] = lambda _count: None,
    *,
    position: "Position | None" = None,
) -> int:
    """Publish every batch and then a flush. `advance` hears of all that go out, even on Ctrl-C."""
    remaining, servers = iter(batches), await cluster.answering_first()
    publisher = Publisher(servers, cell, prefix=cluster.prefix, **cluster.client_options())

    def confirm(*, now: bool = False) -> None:
        if position is not None:
            position.confirm(publisher.acknowledged, now=now)

    async with AsyncExitStack() as stack:
        # This runs last, once the publisher has waited for Kafka.
        stack.callback(confirm, now=True)
        await stack.enter_async_context(publisher)
        # Reading blocks, and the producer must keep sending meanwhile.
        while (batch := await asyncio.to_thread(next, remaining, None)) is not None:
            confirm()
            async for due in pacer.release(batch):
                before = publisher.queued
                try:
                    await publisher.send_batch(due)
                finally:
                    advance(publisher.queued - before)
                confirm()
        await publisher.close_round()
    return publisher.queued
