import numpy as np
import pytest

from codedcache import Engine, Settings
from codedcache.engine import play_through
from codedcache.requests.batch import Requests
from streams.state import snapshot
from streams.state.history import History
from tests.dashboards.traffic import mean_shares, requests, saving


def test_tiers_and_savings_lose_no_round_to_thinning_or_a_checkpoint():
    settings = Settings(users=20, edges=8, cache="6MB", policies="lru,adaptive")
    files, users, sizes = zip(*(request.values() for request in requests(20 * 601, 1)), strict=True)
    whole, rows, history = Requests(files, users, sizes=sizes), [], History(settings.policies)
    for table in play_through(
        Engine(settings), (whole[start : start + 260] for start in range(0, len(whole), 260))
    ):
        history.add(table)
        rows += table.flat()
        if table.first == 300:
            saved, history = snapshot.dump(history.state()), History(settings.policies)
            history.restore(snapshot.load(saved))

    points = [point["policies"]["adaptive"] for point in history.series()]
    assert len(points) == 151
    assert points[-1]["saving_so_far"] == pytest.approx(saving(rows, "adaptive"))
    weights = [point["rounds"] for point in points]
    assert {
        int(copies): np.average([point["rooms"].get(copies, 0) for point in points], weights=weights) / 6e6
        for copies in points[-1]["rooms"]
    } == pytest.approx(mean_shares(rows, "adaptive"))
