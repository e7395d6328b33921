import json
from dataclasses import replace

import numpy as np
import pytest

from codedcache import Engine, Settings
from codedcache.engine import play_through
from codedcache.requests.batch import Requests
from streams.state import snapshot
from streams.state.history import History, leading_levels
from streams.state.served_cell import ServedCell
from tests.dashboards.traffic import mean_shares, requests, saving
from tests.helpers import zipf_files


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


@pytest.mark.parametrize("joins_after", [101, 102, 300])
def test_a_policy_that_joins_keeps_its_place_through_thinning_however_rounds_are_batched(joins_after):
    settings, files = Settings(users=5, policies="opm2"), zipf_files(5 * 1100, 80, seed=1)

    def played(rounds_at_once):
        cell, rows = ServedCell(settings, "north"), []
        for part in (files[: 5 * joins_after], files[5 * joins_after :]):
            for start in range(0, len(part), 5 * rounds_at_once):
                closed = cell.stages.cut(Requests(part[start : start + 5 * rounds_at_once])).rounds
                rows += map(json.loads, cell.record(cell.stages.play(closed)[0]))
            cell.reconfigure(replace(settings, policies="opm2,lfu"))
        return list(cell.history.series()), {(row["round"], row["policy"]): row for row in rows}

    series, rows = played(700)
    assert [point["round"] for point in series] == [*range(8, 1100, 8), 1100]
    for point in series:
        assert {(point["round"], policy): line["regret"] for policy, line in point["policies"].items()} == {
            key: row["regret"] for key, row in rows.items() if key[0] == point["round"]
        }
        assert point["partitions"] == leading_levels(rows[point["round"], "opm2"]["partitions"])
    assert played(3)[0] == series
