"""The window agent's work: from a fetch to the records that go out."""

import asyncio
import time
from collections.abc import Callable

import orjson

from codedcache.wire import Topics
from streams.agents.learner import Closed
from streams.app import Agents
from streams.ingest.parser import portions
from streams.ingest.routing import origin_header
from streams.kafka.fetches import Batch, Fetch
from streams.output.outbox import Outbox
from streams.output.placement_parts import split
from streams.state.input_partition import Intake
from streams.state.ownership import OwnedPartition, Ownership
from streams.topics import PLACEMENT_COMPACTION_LAG_SECONDS

_BYTES_AT_ONCE = 1 << 19
_ROUNDS_AT_ONCE = 256


class Pipeline:
    def __init__(
        self,
        idle_seconds: float | None,
        topics: Topics,
        agents: Agents,
        ownership: Ownership,
        outbox: Outbox,
        observe_latency: Callable[[float], None],
    ) -> None:
        self._idle_seconds, self._topics, self._agents = idle_seconds, topics, agents
        self._ownership, self._outbox, self._observe_latency = ownership, outbox, observe_latency

    async def handle(self, fetch: Fetch) -> None:
        for batch in fetch.batches:
            owned = self._ownership.get(batch.partition)
            if owned is None:
                continue
            if batch.start != owned.partition.offset:
                self._agents.app.fetches.cursors[batch.partition] = owned.partition.offset
                continue
            if batch.moved:
                # Transactions leave harmless gaps in the offsets; retention leaves real ones.
                await self._ownership.source.require_input(owned.partition)
            await self._take(owned, batch, fetch.fetched_at)
            self._close_idle_windows(owned)
            self._repeat_placements(owned)
            await self._outbox.send()
        await self._ownership.save_if_due()

    async def _take(self, owned: OwnedPartition, batch: Batch, fetched_at: float) -> None:
        # Decoded requests and their rounds are many times the size of their bytes.
        for records in portions(batch.records, _BYTES_AT_ONCE):
            intake = await asyncio.to_thread(owned.partition.take, records)
            self._pass_on(intake)
            await self._outbox.send()
            for first in range(0, len(intake.rounds), _ROUNDS_AT_ONCE):
                rounds = intake.rounds[first : first + _ROUNDS_AT_ONCE]
                await self._play(rounds)
                latency = time.monotonic() - fetched_at
                for _ in rounds:
                    self._observe_latency(latency)
        owned.partition.offset = batch.end
        owned.log_end = owned.log_end if batch.log_end is None else batch.log_end
        owned.answered_at = max(owned.answered_at, batch.answered_at or 0)
        owned.caught_up |= owned.lag == 0

    def _pass_on(self, intake: Intake) -> None:
        for report in intake.rejected:
            self._outbox.put(self._topics.rejected, report["cell"] or "", orjson.dumps(report))
        for cell, record in intake.strays:
            headers = [origin_header(record, self._ownership.source.partitions)]
            self._outbox.put(
                self._topics.requests, cell, record.value, timestamp=record.timestamp, headers=headers
            )

    async def _play(self, rounds: Closed) -> None:
        put, placements_topic, metrics_topic = self._outbox.put, self._topics.placements, self._topics.metrics
        lessons, verdicts = await self._agents.play(rounds)
        for (cell, round_), (lesson, placements), verdict in zip(rounds, lessons, verdicts, strict=True):
            for key, value in placements:
                put(placements_topic, cell.name, value, key=key)
            rows = cell.stages.rows(round_, lesson, verdict)
            cell.history.add(rows)
            for row in rows:
                put(metrics_topic, cell.name, orjson.dumps(row))
        await self._outbox.send()

    def _close_idle_windows(self, owned: OwnedPartition) -> None:
        """The clock acts only through a record on the input, so a second reading closes the same rounds."""
        if self._idle_seconds is None or owned.lag:
            return
        now = time.monotonic()
        for cell in owned.partition.cells.values():
            if now - cell.last_heard >= self._idle_seconds and cell.stages.cutter.pending:
                flush = orjson.dumps({"flush": True, "idle_after": cell.requests})
                self._outbox.put(self._topics.requests, cell.name, flush)
                cell.last_heard = now

    def _repeat_placements(self, owned: OwnedPartition) -> None:
        """A replaced worker that wakes may write an old placement, and compaction keeps the last written."""
        now = time.monotonic()
        if now < owned.placements_due:
            return
        owned.placements_due = now + PLACEMENT_COMPACTION_LAG_SECONDS / 3
        for cell in owned.partition.cells.values():
            for key, value in split(cell.stages.learner.placement()) if cell.placed_since else ():
                self._outbox.put(self._topics.placements, cell.name, value, key=key)
