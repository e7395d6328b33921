"""Create the topics, and check those that already exist."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import TopicAlreadyExistsError, for_code

from codedcache.errors import CodedCacheError, InputError
from streams.kafka.cluster import Cluster

log = logging.getLogger("codedcache")

LARGEST_WRITE = 512 * 1024
"""Bytes in a checkpoint's chunk or a placement's part. Kafka's default limit is about twice this."""
PLACEMENT_COMPACTION_LAG_SECONDS = 900

_MINUTE_MS = 60_000
_COMPACTED = {
    "cleanup.policy": "compact",
    "min.cleanable.dirty.ratio": "0.1",
    "segment.bytes": str(64 << 20),
    "segment.ms": str(10 * _MINUTE_MS),
}
_CONFIGS: dict[str, dict[str, str]] = {
    "requests": {"cleanup.policy": "delete"},
    "metrics": {"cleanup.policy": "delete"},
    "rejected": {"cleanup.policy": "delete"},
    "placements": _COMPACTED | {"min.compaction.lag.ms": str(PLACEMENT_COMPACTION_LAG_SECONDS * 1000)},
    "checkpoints": _COMPACTED | {"delete.retention.ms": str(10 * _MINUTE_MS)},
}
_SET_ON_THE_TOPIC = 1


@dataclass(frozen=True)
class TopicShape:
    """The shape of new topics. Existing ones keep theirs."""

    partitions: int | None = None
    replication_factor: int | None = None


@dataclass(frozen=True)
class Topic:
    partitions: int
    replication_factor: int
    config: Mapping[str, str]
    overrides: Mapping[str, str]
    """The part of `config` that was set on the topic itself."""


async def ensure_requests_topic(cluster: Cluster, shape: TopicShape) -> Topic:
    name = cluster.topics.requests
    async with cluster.admin() as admin:
        topic = await _ensure(admin, name, shape.partitions or 1, shape, _CONFIGS["requests"])
    if shape.partitions not in (None, topic.partitions):
        log.warning("%s already has %d partitions, so --partitions is ignored", name, topic.partitions)
    if "compact" in topic.config["cleanup.policy"]:
        raise InputError(f"{name} is compacted, which would drop requests: set its cleanup.policy to delete")
    return topic


async def ensure_topics(cluster: Cluster, shape: TopicShape) -> dict[str, int]:
    """Make every topic ready for a worker. Return the partition count of each."""
    names, requests = cluster.topics, await ensure_requests_topic(cluster, shape)
    async with cluster.admin() as admin:
        topics = {
            names.named(role): await _ensure(admin, names.named(role), requests.partitions, shape, config)
            for role, config in _CONFIGS.items()
        }
    checkpoints = topics[names.checkpoints]
    if checkpoints.partitions != requests.partitions:
        raise InputError(
            f"{names.requests} has {requests.partitions} partitions but {names.checkpoints} has "
            f"{checkpoints.partitions}: run `codedcache reset` to start over, or use another --prefix"
        )
    if checkpoints.config["cleanup.policy"] != "compact":
        raise InputError(
            f"{names.checkpoints} would lose state to retention: set its cleanup.policy to compact"
        )
    if "compact" not in topics[names.placements].config["cleanup.policy"]:
        log.warning("%s is not compacted, so retention may remove a current placement", names.placements)
    for name in (names.checkpoints, names.placements):
        if int(topics[name].config["max.message.bytes"]) < LARGEST_WRITE + 4096:
            raise InputError(f"{name} takes only small records: raise its max.message.bytes to 1048588")
    return {name: topic.partitions for name, topic in topics.items()}


async def _ensure(
    admin: AIOKafkaAdminClient, name: str, partitions: int, shape: TopicShape, config: Mapping[str, str]
) -> Topic:
    # Looking first means that a user with no right to create topics can use existing ones.
    if name not in await admin.list_topics():
        replicas = shape.replication_factor or min(3, len((await admin.describe_cluster())["brokers"]))
        await create(admin, name, partitions, replicas, config)
    return await describe(admin, name)


async def create(
    admin: AIOKafkaAdminClient, name: str, partitions: int, replicas: int, config: Mapping[str, str]
) -> None:
    response = await admin.create_topics([NewTopic(name, partitions, replicas, topic_configs=dict(config))])
    _, code, message = response.topic_errors[0]
    if code not in (0, TopicAlreadyExistsError.errno):
        raise CodedCacheError(f"cannot create the topic {name}: {message or for_code(code).__name__}")
    await wait_until_listed(admin, [name], listed=True)


async def wait_until_listed(admin: AIOKafkaAdminClient, names: Sequence[str], *, listed: bool) -> None:
    """Brokers learn of a new or deleted topic a moment after the controller has answered."""
    for _ in range(600):
        existing = set(await admin.list_topics())
        if all((name in existing) == listed for name in names):
            return
        await asyncio.sleep(0.05)
    raise CodedCacheError(f"Kafka did not finish {'creating' if listed else 'deleting'} {', '.join(names)}")


async def describe(admin: AIOKafkaAdminClient, name: str) -> Topic:
    for _ in range(100):
        partitions = (await admin.describe_topics([name]))[0]["partitions"]
        (response,) = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, name)])
        code, message, _, _, entries = response.resources[0]
        if partitions and not code:
            config = {entry[0]: entry[1] for entry in entries}
            overrides = {entry[0]: entry[1] for entry in entries if entry[3] == _SET_ON_THE_TOPIC}
            return Topic(len(partitions), len(partitions[0]["replicas"]), config, overrides)
        if code and not for_code(code).retriable:
            break
        await asyncio.sleep(0.05)
    raise CodedCacheError(f"cannot read the settings of {name}: {message or for_code(code).__name__}")
