"""Join a source of requests to a cluster, for `replay` and `demo`."""

import asyncio
from collections.abc import Callable, Iterable

from codedcache.rounds.requests import Requests
from producers.pacing import Pacer
from producers.publisher import Publisher
from streams.kafka.cluster import Cluster


async def publish(
    batches: Iterable[Requests],
    cluster: Cluster,
    cell: str,
    pacer: Pacer,
    advance: Callable[[int], None] = lambda _count: None,
) -> int:
    """Publish every batch and then a flush. `advance` hears of all that go out, even on Ctrl-C."""
    remaining, servers = iter(batches), await cluster.answering_first()
    async with Publisher(servers, cell, prefix=cluster.prefix, **cluster.client_options()) as publisher:
        # Reading blocks, and the producer must keep sending meanwhile.
        while (batch := await asyncio.to_thread(next, remaining, None)) is not None:
            async for due in pacer.release(batch):
                before = publisher.queued
                try:
                    await publisher.send_batch(due)
                finally:
                    advance(publisher.queued - before)
        await publisher.close_round()
    return publisher.queued
