"""The window agent: it cuts each fetch into rounds, has them played, and sends what comes of them."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import NamedTuple

import orjson
from faust.types import StreamT

from streams.agents.steps import Closed, Guard, Job
from streams.ingest.items import Rejected
from streams.ingest.parser import portions
from streams.ingest.request_fields import Code, RejectionError
from streams.ingest.routing import NO_CELL
from streams.kafka.faust_internals import SteadyChannel
from streams.kafka.fetches import Batch, Fetch, FetchQueue
from streams.output.placement_parts import split
from streams.state.input_partition import Intake
from streams.state.ownership import OwnedPartition, Ownership
from streams.topics import LARGEST_WRITE, PLACEMENT_COMPACTION_LAG_SECONDS

_BYTES_AT_ONCE = 1 << 19
_ROUNDS_AT_ONCE = 256
_TOO_LARGE = RejectionError(
    Code.LIMIT, "forwarded to its cell's partition, it would exceed max.message.bytes"
)


async def window(queue: FetchQueue, guard: Guard, pipeline: "Pipeline", fetches: StreamT[Fetch]) -> None:
    async for fetch in fetches:
        queue.taken()
        await guard.run(pipeline.handle, fetch)


class Outputs(NamedTuple):
    """For each topic, a function that queues a cell's record."""

    placements: Callable[..., None]
    metrics: Callable[..., None]
    rejected: Callable[..., None]
    requests: Callable[..., None]
    """For a record that belongs on another partition, and for the flush of an idle window."""
    send: Callable[[], Awaitable[None]]
    can_forward: Callable[..., bool] = lambda *_record: True
    placement_bytes: int = LARGEST_WRITE


@dataclass(frozen=True)
class Pipeline:
    ownership: Ownership
    to_learner: SteadyChannel
    to_oracle: SteadyChannel
    outputs: Outputs
    idle_seconds: float | None
    observe_latency: Callable[[float], None]

    async def handle(self, fetch: Fetch) -> None:
        for batch in fetch.batches:
            owned = self.ownership.get(batch.partition)
            if owned is None:
                continue
            if batch.start != owned.partition.offset:
                self.ownership.fetches.cursors[batch.partition] = owned.partition.offset
                continue
            if batch.moved:
                # Transactions leave harmless gaps in the offsets; retention leaves real ones.
                await self.ownership.source.require_input(owned.partition)
            await self._take(owned, batch, fetch.fetched_at)
            self._close_idle_windows(owned)
            self._repeat_placements(owned)
            await self.outputs.send()
        await self.ownership.save_if_due()

    async def _take(self, owned: OwnedPartition, batch: Batch, fetched_at: float) -> None:
        # Decoded requests and their rounds are many times the size of their bytes.
        for records in portions(batch.records, _BYTES_AT_ONCE):
            intake = await asyncio.to_thread(owned.partition.take, records)
            self._pass_on(owned, intake)
            await self.outputs.send()
            for first in range(0, len(intake.rounds), _ROUNDS_AT_ONCE):
                rounds = intake.rounds[first : first + _ROUNDS_AT_ONCE]
                await self._play(rounds)
                latency = time.monotonic() - fetched_at
                for _ in rounds:
                    self.observe_latency(latency)
        owned.partition.offset = batch.end
        owned.note_end(batch)
        owned.answered_at = max(owned.answered_at, batch.answered_at or 0)

    def _pass_on(self, owned: OwnedPartition, intake: Intake) -> None:
        for report in intake.rejected:
            self.outputs.rejected(report["cell"] or "", orjson.dumps(report))
        for stray in intake.strays:
            record, headers = stray.record, stray.headers(self.ownership.source.partitions)
            if not self.outputs.can_forward(stray.cell, record.value, headers):
                owned.partition.rejected[NO_CELL, _TOO_LARGE.code] += 1
                self.outputs.rejected(
                    stray.cell, orjson.dumps(Rejected(record, stray.cell, _TOO_LARGE).report())
                )
                continue
            self.outputs.requests(stray.cell, record.value, headers=headers)

    async def _play(self, rounds: Closed) -> None:
        learning, judging = Job(rounds), Job(rounds)
        await self.to_learner.put(learning)  # type: ignore[arg-type]
        await self.to_oracle.put(judging)  # type: ignore[arg-type]
        lessons, verdicts = await learning.done, await judging.done
        for (cell, round_), (lesson, placements), verdict in zip(rounds, lessons, verdicts, strict=True):
            for key, value in placements:
                self.outputs.placements(cell.name, value, key=key)
            rows = cell.stages.rows(round_, lesson, verdict)
            cell.history.add(rows)
            for row in rows:
                self.outputs.metrics(cell.name, orjson.dumps(row))
        await self.outputs.send()

    def _close_idle_windows(self, owned: OwnedPartition) -> None:
        """The clock acts only through a record on the input, so a second reading closes the same rounds."""
        if self.idle_seconds is None or owned.lag:
            return
        now = time.monotonic()
        for cell in owned.partition.cells.values():
            if now - cell.last_heard >= self.idle_seconds and cell.stages.cutter.pending:
                flush = orjson.dumps({"flush": True, "idle_after": cell.requests})
                self.outputs.requests(cell.name, flush)
                cell.last_heard = now

    def _repeat_placements(self, owned: OwnedPartition) -> None:
        """A replaced worker that wakes may write an old placement, and compaction keeps the last written."""
        now = time.monotonic()
        if now < owned.placements_due:
            return
        owned.placements_due = now + PLACEMENT_COMPACTION_LAG_SECONDS / 3
        for cell in owned.partition.cells.values():
            size = self.outputs.placement_bytes
            for key, value in split(cell.stages.learner.placement(), size) if cell.placed_since else ():
                self.outputs.placements(cell.name, value, key=key)
