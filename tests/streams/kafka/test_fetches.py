from streams.kafka import fetches
from streams.kafka.fetches import Batch, FetchQueue


async def test_a_slow_agent_has_one_fetch_waiting_and_a_dropped_fetch_holds_nothing_up(monkeypatch):
    monkeypatch.setattr(fetches, "PATIENCE_SECONDS", 0.01)
    queue = FetchQueue()
    queue.cursors[0] = 0
    with queue.taken():
        assert await queue.wanted() == {0: 0}
        queue.hand_over([Batch(0, 0, 5, [], False, 9, None)])
        assert await queue.wanted() == {}
    assert await queue.wanted() == {0: 5}
