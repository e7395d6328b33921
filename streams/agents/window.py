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
from streams.state.owned_partitions import Holding, Holdings
from streams.topics import PLACEMENT_COMPACTION_LAG_SECONDS

_BYTES_AT_ONCE = 1 << 19
_ROUNDS_AT_ONCE = 256


class Pipeline:
    def __init__(
        self,
        idle_seconds: float | None,
        topics: Topics,
        agents: Agents,
        holdings: Holdings,
        outbox: Outbox,
        observe_latency: Callable[[float], None],
    ) -> None:
        self._idle_seconds, self._topics, self._agents = idle_seconds, topics, agents
        self._holdings, self._outbox, self._observe_latency = holdings, outbox, observe_latency

    async def handle(self, fetch: Fetch) -> None:
        for batch in fetch.batches:
            holding = self._holdings.get(batch.partition)
            if holding is None:
                continue
            if batch.start != holding.partition.offset:
                self._agents.app.feed.cursors[batch.partition] = holding.partition.offset
                continue
            if batch.moved:
                # Transactions leave harmless gaps in the offsets; retention leaves real ones.
                await self._holdings.source.require_input(holding.partition)
            await self._take(holding, batch, fetch.fetched_at)
            self._close_idle_windows(holding)
            self._repeat_placements(holding)
            await self._outbox.send()
        await self._holdings.save_if_due()

    async def _take(self, holding: Holding, batch: Batch, fetched_at: float) -> None:
        # Decoded requests and their rounds are many times the size of their bytes.
        for records in portions(batch.records, _BYTES_AT_ONCE):
            intake = await asyncio.to_thread(holding.partition.take, records)
            self._pass_on(intake)
            await self._outbox.send()
            for first in range(0, len(intake.rounds), _ROUNDS_AT_ONCE):
                rounds = intake.rounds[first : first + _ROUNDS_AT_ONCE]
                await self._play(rounds)
                latency = time.monotonic() - fetched_at
                for _ in rounds:
                    self._observe_latency(latency)
        holding.partition.offset = batch.end
        holding.log_end = holding.log_end if batch.log_end is None else batch.log_end
        holding.answered_at = max(holding.answered_at, batch.answered_at or 0)
        holding.caught_up |= holding.lag == 0

    def _pass_on(self, intake: Intake) -> None:
        for report in intake.rejected:
            self._outbox.put(self._topics.rejected, report["cell"] or "", orjson.dumps(report))
        for cell, record in intake.strays:
            headers = [origin_header(record, self._holdings.source.partitions)]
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
            cell.trail.add(rows)
            for row in rows:
                put(metrics_topic, cell.name, orjson.dumps(row))
        await self._outbox.send()

    def _close_idle_windows(self, holding: Holding) -> None:
        """The clock acts only through a record on the input, so a second reading closes the same rounds."""
        if self._idle_seconds is None or holding.lag:
            return
        now = time.monotonic()
        for cell in holding.partition.cells.values():
            if now - cell.last_heard >= self._idle_seconds and cell.stages.cutter.pending:
                flush = orjson.dumps({"flush": True, "idle_after": cell.requests})
                self._outbox.put(self._topics.requests, cell.name, flush)
                cell.last_heard = now

    def _repeat_placements(self, holding: Holding) -> None:
        """A replaced worker that wakes may write an old placement, and compaction keeps the last written."""
        now = time.monotonic()
        if now < holding.placements_due:
            return
        holding.placements_due = now + PLACEMENT_COMPACTION_LAG_SECONDS / 3
        for cell in holding.partition.cells.values():
            for key, value in split(cell.stages.learner.placement()) if cell.placed_since else ():
                self._outbox.put(self._topics.placements, cell.name, value, key=key)
