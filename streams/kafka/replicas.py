"""Why Kafka holds up writes. A producer only tries again, and learns nothing but that time ran out."""

from collections.abc import Sequence

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

_LEAST = "min.insync.replicas"


async def shortage(admin: AIOKafkaAdminClient, topics: Sequence[str], *, stalled: bool) -> str | None:
    """The first partition that has too few replicas in sync.

    Only older brokers ask for more than a partition has at all, so that counts only once work has `stalled`.
    """
    asked = [ConfigResource(ConfigResourceType.TOPIC, name, {_LEAST: ""}) for name in topics]
    (response,) = await admin.describe_configs(asked)
    least = {
        name: int(entry[1])
        for *_, name, entries in response.resources
        for entry in entries
        if entry[0] == _LEAST
    }
    for topic in await admin.describe_topics(list(topics)):
        for partition in topic["partitions"]:
            in_sync, needed = len(partition["isr"]), least.get(topic["topic"], 1)
            if in_sync < needed and (stalled or in_sync < len(partition["replicas"])):
                return (
                    f"partition {partition['partition']} of {topic['topic']} has {in_sync} of its "
                    f"{len(partition['replicas'])} replicas in sync, and {_LEAST} is {needed}"
                )
    return None
