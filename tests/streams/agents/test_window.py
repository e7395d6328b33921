"""A rebalance drops or repeats a fetch only now and then, so test_faults.py may never meet one."""

import pytest

from codedcache import Settings
from streams.agents import learner
from tests.streams.agents.pipelines import Served, as_read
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


async def test_placements_are_sent_as_they_come_however_large_they_are(monkeypatch):
    served = await Served(revisions_of(Settings(users=1, policies="uniform"))).started()
    made, waiting, new_placement = [], [], learner.new_placement

    def counted(*arguments):
        waiting.append(sum(made[len(served.sent["placements"]) :]))
        new = new_placement(*arguments)
        made.extend(len(value) for _, value in new)
        return new

    monkeypatch.setattr(learner, "new_placement", counted)
    monkeypatch.setattr(learner, "HELD_BYTES", 100_000)
    await served.read(records(*(f'{{"file": "{number:0100}"}}' for number in range(500))))
    assert [placement["round"] for placement in as_read(served.sent["placements"])] == list(range(2, 502))
    assert max(waiting) <= 2 * learner.HELD_BYTES < sum(made) / 50
