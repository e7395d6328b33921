"""A rebalance drops or repeats a fetch only now and then, so test_faults.py may never meet one."""

import pytest

from codedcache import Settings
from tests.streams.agents.pipelines import Served
from tests.streams.deployments import revisions_of
from tests.streams.partitions import records


@pytest.mark.parametrize("start", [2, 6], ids=["repeated", "dropped"])
async def test_a_fetch_that_does_not_follow_on_is_fetched_again(start):
    served, requests = await Served(revisions_of(Settings(policies="lfu"))).started(), ['{"file": "a"}'] * 9
    await served.read(records(*requests[:4]))

    await served.read(records(*requests[start:]), start)
    cell = served.partition.cells["default"]
    assert (cell.requests, served.queue.cursors) == (4, {0: 4})

    await served.read(records(*requests[4:]))
    assert cell.requests == 9
