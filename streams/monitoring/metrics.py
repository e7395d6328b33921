"""The Prometheus series. They are read from the state at each scrape, so they come and go with a cell."""

import time
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from streams.ingest.request_fields import Code
from streams.monitoring.health import Health
from streams.state.history import SHOWN_LEVELS, leading_levels
from streams.state.input_partition import NO_CELL
from streams.state.ownership import OwnedPartition
from streams.state.served_cell import ServedCell

_REPLAY_SECONDS = 10
_LATENCY_BUCKETS = (0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)

_POLICY, _CELL, _PARTITION = ("cell", "policy"), ("cell",), ("partition",)
_GAUGES = {
    "rate_files": (_POLICY, "Files that the server sent in the last round."),
    "layered_rate_files": (_POLICY, "The last round's rate with one cache per user."),
    "regret_files": (_POLICY, "Files sent beyond the oracle's, over all rounds."),
    "saving_ratio": (_POLICY, "The share of traffic saved over no cache, over all rounds."),
    "group_size_files": (_POLICY, "Files in the last round's popular group."),
    "refill_files": (_POLICY, "Files' worth that one cache fetched before the last round."),
    "oracle_rate_files": (_CELL, "The oracle's rate in the last round."),
    "oracle_group_size_files": (_CELL, "Files in the oracle's group in the last round."),
    "no_cache_rate_files": (_CELL, "Distinct files requested in the last round."),
    "ranking_partitions": (_CELL, "TopRank's partitions."),
    "ranking_partition_size_files": (("cell", "rank"), "Files in TopRank's first partitions, and the rest."),
    "ranking_tail_files": (_CELL, "Known files beyond --max-tracked."),
    "lag_records": (_PARTITION, "Input records not yet read."),
    "checkpoint_age_seconds": (_PARTITION, "Time since the last checkpoint; 0 if it holds all input read."),
    "cells": (_PARTITION, "Cells on this input partition."),
    "healthy": ((), "1 when /healthz passes."),
}
_COUNTERS = {
    "requests": (_CELL, "Requests accepted."),
    "rounds": (_CELL, "Rounds closed."),
    "rejected": ((*_PARTITION, *_CELL, "code"), "Requests rejected. No cell means an unusable key."),
    "sent_files": (_POLICY, "The sum of the rate over all rounds."),
    "refilled_files": (_POLICY, "The sum of the refill over all rounds."),
    "oracle_sent_files": (_CELL, "The sum of the oracle's rate over all rounds."),
    "no_cache_sent_files": (_CELL, "The sum of the distinct files over all rounds."),
}

Sample = tuple[str, tuple[str, ...], float]


class Metrics:
    def __init__(self, health: Health) -> None:
        self._health = health
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        self.round_latency = Histogram(
            "codedcache_round_latency_seconds",
            "From fetching a round's last request to handing its outputs to the producer.",
            buckets=_LATENCY_BUCKETS,
            registry=self.registry,
        )

    def collect(self) -> Iterator[Metric]:
        families: dict[str, GaugeMetricFamily | CounterMetricFamily] = {
            name: kind(f"codedcache_{name}", description, labels=labels)
            for kind, table in ((GaugeMetricFamily, _GAUGES), (CounterMetricFamily, _COUNTERS))
            for name, (labels, description) in table.items()
        }
        families["healthy"].add_metric((), self._health.problem() is None)
        for owned in list(self._health.ownership.values()):
            # After a crash the counters resume from the checkpoint, and a dip would read as a reset.
            replaying = not owned.caught_up and time.monotonic() - owned.taken_at < _REPLAY_SECONDS
            for name, labels, value in _partition_samples(owned):
                if not (replaying and name in _COUNTERS):
                    families[name].add_metric(labels, value)
        yield from families.values()


def _partition_samples(owned: OwnedPartition) -> Iterator[Sample]:
    partition, checkpointer = owned.partition, owned.checkpointer
    number = (str(partition.number),)
    yield "lag_records", number, owned.lag
    age = time.monotonic() - checkpointer.saved_at if checkpointer.behind else 0
    yield "checkpoint_age_seconds", number, age
    yield "cells", number, len(partition.cells)
    cells = list(partition.cells.values())
    # Every code starts at 0, or increase() would miss the first rejection.
    for name in [NO_CELL, *(cell.name for cell in cells)]:
        for code in Code:
            yield "rejected", (*number, name, code.value), partition.rejected[name, code]
    for cell in cells:
        yield from _cell_samples(cell)


def _cell_samples(cell: ServedCell) -> Iterator[Sample]:
    name, rows = (cell.name,), cell.history.last_rows
    yield "requests", name, cell.requests
    yield "rounds", name, rows[0]["round"] if rows else 0
    if not rows:
        return
    yield "oracle_rate_files", name, rows[0]["oracle_rate"]
    yield "oracle_group_size_files", name, rows[0]["oracle_popular"]
    yield "no_cache_rate_files", name, rows[0]["distinct"]
    yield "oracle_sent_files", name, cell.history.totals[rows[0]["policy"]].oracle_rate
    yield "no_cache_sent_files", name, cell.history.totals[rows[0]["policy"]].no_cache_rate
    yield "ranking_partitions", name, len(rows[0]["partitions"])
    yield "ranking_tail_files", name, rows[0].get("tail", 0)
    for rank, size in enumerate(leading_levels(rows[0]["partitions"]), 1):
        label = f"{rank:02}" if rank <= SHOWN_LEVELS else "rest"
        yield "ranking_partition_size_files", (*name, label), size
    for row in rows:
        labels, totals = (*name, row["policy"]), cell.history.totals[row["policy"]]
        yield "rate_files", labels, row["rate"]
        yield "layered_rate_files", labels, row["layered_rate"]
        yield "regret_files", labels, row["regret"]
        yield "saving_ratio", labels, totals.saving(totals.rate)
        yield "group_size_files", labels, row["popular"]
        yield "refill_files", labels, row["refill"]
        yield "sent_files", labels, totals.rate
        yield "refilled_files", labels, totals.refill
