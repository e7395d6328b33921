"""Start over: empty the checkpoints and the outputs."""

import asyncio
import logging
from dataclasses import replace

from aiokafka.admin import AIOKafkaAdminClient, NewPartitions
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import GroupCoordinatorNotAvailableError, for_code

from codedcache.errors import CodedCacheError
from streams.kafka.cluster import Cluster
from streams.topics import Topic, create, describe, wait_until_listed

log = logging.getLogger("codedcache")

DEPARTURE_SECONDS = 12
"""A killed worker stays in its group until its session runs out."""


def topics_to_reset(cluster: Cluster, *, requests: bool) -> list[str]:
    """The outputs go too: rounds would count from 1 again, and readers could not tell the histories apart."""
    names = cluster.topics
    return [names.metrics, names.placements, names.rejected, names.checkpoints] + [names.requests] * requests


async def reset(cluster: Cluster, *, requests: bool) -> list[str]:
    """Replace each topic with an empty one of the same settings. Return those that existed."""
    async with cluster.admin() as admin:
        await _require_no_workers(admin, cluster.prefix)
        existing = await admin.list_topics()
        names = [name for name in topics_to_reset(cluster, requests=requests) if name in existing]
        if not names:
            return []
        topics = {name: await describe(admin, name) for name in names}
        source = cluster.topics.requests
        partitions = (await describe(admin, source)).partitions if source in existing else None
        for name, code in (await admin.delete_topics(names)).topic_error_codes:
            if code:
                raise CodedCacheError(f"cannot delete the topic {name}: {for_code(code).__name__}")
        await wait_until_listed(admin, names, listed=False)
        for name, topic in topics.items():
            await _recreate(admin, name, replace(topic, partitions=partitions or topic.partitions))
        return names


async def _recreate(admin: AIOKafkaAdminClient, name: str, wanted: Topic) -> None:
    await create(admin, name, wanted.partitions, wanted.replication_factor, wanted.overrides)
    # A running producer or reader may have made the broker create it first, with the broker's defaults.
    made = await describe(admin, name)
    if made.overrides != wanted.overrides:
        await admin.alter_configs([ConfigResource(ConfigResourceType.TOPIC, name, dict(wanted.overrides))])
    if made.partitions < wanted.partitions:
        await admin.create_partitions({name: NewPartitions(wanted.partitions)})
    if made.replication_factor < wanted.replication_factor:
        log.warning("a client recreated %s with only %d replicas", name, made.replication_factor)


async def _require_no_workers(admin: AIOKafkaAdminClient, group: str) -> None:
    for _ in range(DEPARTURE_SECONDS * 2):
        try:
            (response,) = await admin.describe_consumer_groups([group])
            if not response.groups[0][5]:
                return
        except GroupCoordinatorNotAvailableError:
            pass
        await asyncio.sleep(0.5)
    raise CodedCacheError(f"workers are still running under the prefix {group}: stop them first")
