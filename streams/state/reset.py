"""Start over: empty the checkpoints and the outputs."""

import asyncio
import logging
from dataclasses import replace

from aiokafka.admin import AIOKafkaAdminClient, NewPartitions
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import (
    GroupAuthorizationFailedError,
    KafkaError,
    TopicAuthorizationFailedError,
    UnknownTopicOrPartitionError,
    for_code,
)

from codedcache.errors import CodedCacheError
from streams.kafka.admin import Admin
from streams.kafka.cluster import Cluster
from streams.kafka.failures import MissingRightError
from streams.topics import Topic, create, describe, dry_run, exists, require_created, wait_until_listed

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
        names = [name for name in topics_to_reset(cluster, requests=requests) if await exists(admin, name)]
        if not names:
            return []
        topics = {name: await describe(admin, name) for name in names}
        if partitions := len((await admin.describe_topics([cluster.topics.requests]))[0]["partitions"]):
            topics = {name: replace(topic, partitions=partitions) for name, topic in topics.items()}
        await _require_replaceable(admin, topics)
        # A request that is sent again after a broken connection may find its work done.
        codes = dict((await admin.delete_topics(names)).topic_error_codes)
        gone = [name for name in names if codes[name] in (0, UnknownTopicOrPartitionError.errno)]
        await wait_until_listed(admin, gone, listed=False)
        for name in gone:
            await _recreate(admin, name, topics[name])
        for name in sorted(topics.keys() - gone):
            raise CodedCacheError(f"cannot delete the topic {name}: {for_code(codes[name]).__name__}")
        return names


async def _require_replaceable(admin: Admin, topics: dict[str, Topic]) -> None:
    """Before anything is deleted."""
    for name, topic in topics.items():
        shape = topic.partitions, topic.replication_factor, topic.overrides
        require_created(name, *await dry_run(admin, name, *shape))
        # For a name that is taken Kafka checks only the right, so the rest is tried under a free one.
        code, message = await dry_run(admin, f"{name}.dry-run", *shape)
        if code != TopicAuthorizationFailedError.errno:
            require_created(name, code, message)
    if denied := await admin.undeletable(list(topics)):
        raise MissingRightError("Delete", denied[0])


async def _recreate(admin: AIOKafkaAdminClient, name: str, wanted: Topic) -> None:
    await create(admin, name, wanted.partitions, wanted.replication_factor, wanted.overrides)
    # A running producer or reader may have made the broker create it first, with the broker's defaults.
    made = await describe(admin, name)
    if made.overrides != wanted.overrides:
        settings = ConfigResource(ConfigResourceType.TOPIC, name, dict(wanted.overrides))
        if (await admin.alter_configs([settings]))[0].resources[0][0]:
            log.warning(
                "a client recreated %s, and restoring its settings takes AlterConfigs: %s",
                name,
                wanted.overrides,
            )
    if made.partitions < wanted.partitions:
        try:
            await admin.create_partitions({name: NewPartitions(wanted.partitions)})
        except TopicAuthorizationFailedError:
            log.warning(
                "a client recreated %s, and restoring its %d partitions takes Alter", name, wanted.partitions
            )
    if made.replication_factor < wanted.replication_factor:
        log.warning("a client recreated %s with only %d replicas", name, made.replication_factor)


async def _require_no_workers(admin: AIOKafkaAdminClient, group: str) -> None:
    for _ in range(DEPARTURE_SECONDS * 2):
        problem = f"workers are still running under the prefix {group}: stop them first"
        try:
            (response,) = await admin.describe_consumer_groups([group])
            code, *_, members = response.groups[0][:6]
            # A coordinator that has just moved lists no members.
            if code:
                raise for_code(code)()
            if not members:
                return
        except GroupAuthorizationFailedError as error:
            raise MissingRightError("Describe", group, "group") from error
        except KafkaError as error:
            problem = f"cannot tell whether workers are running under the prefix {group}: {error}"
        await asyncio.sleep(0.5)
    raise CodedCacheError(problem)
