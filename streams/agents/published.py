"""How far each cell's outputs have come, as the topics show. A checkpoint may be behind them."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress

import orjson
from aiokafka import TopicPartition

from streams.ingest.routing import home_partition
from streams.kafka.cluster import Cluster
from streams.kafka.fetches import Record
from streams.kafka.scanning import scan
from streams.output.placement_parts import withdrawal
from streams.state.served_cell import Placed, Published
from streams.topics import Topic

_LAST_RECORDS = 500_000
"""Of each partition. Far more than are written between two checkpoints."""


async def find_published(cluster: Cluster, made: Mapping[str, Topic], number: int) -> dict[str, Published]:
    """For the cells at home on one input partition."""
    topics, found = cluster.topics, defaultdict[str, Published](Published)
    inputs = made[topics.requests].partitions
    for topic, note in ((topics.metrics, _with_row), (topics.placements, _with_placement)):
        numbers = [number] if made[topic].partitions == inputs else range(made[topic].partitions)
        starts = {TopicPartition(topic, one): -_LAST_RECORDS for one in numbers}
        async with cluster.consumer() as consumer:
            async for record in scan(consumer, starts):
                # What no worker wrote says nothing about rounds.
                with suppress(ValueError, KeyError, TypeError):
                    note(found, record)
    return {cell: one for cell, one in found.items() if home_partition(cell, inputs) == number}


def _with_row(found: dict[str, Published], record: Record) -> None:
    row = orjson.loads(record.value or b"")
    cell = str(row["cell"])
    found[cell] = found[cell]._replace(last_row=max(found[cell].last_row, row["round"]))


def _with_placement(found: dict[str, Published], record: Record) -> None:
    if (one := withdrawal(record) if record.value is None else orjson.loads(record.value)) is None:
        return
    cell = str(one["cell"])
    known, placed = found[cell].placed, Placed(one["round"], one.get("revision", 0), "withdrawn" in one)
    parts = max(known.parts, one.get("parts", 1))
    found[cell] = found[cell]._replace(placed=max(known, placed)._replace(parts=parts))
