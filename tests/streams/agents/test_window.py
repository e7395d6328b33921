"""A rebalance drops or repeats a fetch only now and then, so test_faults.py may never meet one."""

from types import SimpleNamespace

import pytest

from codedcache import Settings
from streams.agents.window import Outputs, Pipeline
from streams.kafka.fetches import Batch, Fetch, FetchQueue
from streams.settings import WorkerSettings
from streams.state.checkpointer import Storage
from streams.state.ownership import Ownership
from tests.streams.state.test_input_partition import Record


async def nothing(*_arguments, **_options):
    pass


def fetch(start, end):
    records = [Record(b'{"file": "a"}', offset=offset) for offset in range(start, end)]
    return Fetch([Batch(0, start, end, records, False, end, None)])


@pytest.mark.parametrize("start", [2, 6], ids=["repeated", "dropped"])
async def test_a_fetch_that_does_not_follow_on_is_fetched_again(start):
    async def bounds(_partition):
        return 0, 9

    source, queue = SimpleNamespace(partitions=1, bounds=bounds, require_input=nothing), FetchQueue()
    ownership = Ownership(Settings(policies="lfu"), WorkerSettings(), Storage(*[nothing] * 3), source, queue)
    await ownership.take_on({0: {}})
    # Nine requests close no round, so the other agents and the topics are not needed.
    pipeline = Pipeline(ownership, None, None, Outputs(None, None, None, None, nothing), None, None)
    await pipeline.handle(fetch(0, 4))

    await pipeline.handle(fetch(start, 9))
    cell = ownership[0].partition.cells["default"]
    assert (cell.requests, queue.cursors) == (4, {0: 4})

    await pipeline.handle(fetch(4, 9))
    assert cell.requests == 9
