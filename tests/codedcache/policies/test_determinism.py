"""A worker replays rounds in another process, where text hashes differently. No policy may notice."""

import hashlib
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

from codedcache import Settings
from codedcache.cell import Cell
from codedcache.policies import policy_names
from tests.codedcache.policies.latest_policy import LatestRound
from tests.codedcache.policies.test_every_policy import play, rough_rounds

MODULE = "tests.codedcache.policies.test_determinism"
BASE = Settings(users=12, cache=2, delta=0.3, max_tracked=40)


def cases():
    """The settings to compare, by name. All are played in the same two processes, so more cost little."""
    return {name: replace(BASE, policies=name) for name in policy_names()}


class Hashing(LatestRound):
    """Agrees with itself for as long as the process lives."""

    def next_group(self, round_, ranking):
        return round_.files[[hash(f"file {file}") % 2 == 0 for file in round_.files]]


def digests():
    """Each case is played twice, in case a policy leaves something behind in its class or module."""
    rounds = rough_rounds()
    return {
        name: [hashlib.sha256(repr(play(Cell(settings, "a"), rounds)).encode()).hexdigest() for _ in range(2)]
        for name, settings in cases().items()
    }


def digests_in_another_process(hash_seed, plugins):
    path = os.pathsep.join([str(Path(__file__).parents[3]), str(plugins)])
    env = {**os.environ, "PYTHONHASHSEED": str(hash_seed), "PYTHONPATH": path}
    return json.loads(subprocess.check_output([sys.executable, "-m", MODULE], env=env, timeout=600))


def test_the_same_log_gives_the_same_rows_and_placements_in_any_process(install_plugin):
    plugins = install_plugin(
        f"[codedcache.policies]\nlatest = latest_policy:LatestRound\nhashing = {MODULE}:Hashing\n"
    )
    first, second = (digests_in_another_process(seed, plugins) for seed in (1, 2))

    unsteady = [name for name in cases() if len({*first[name], *second[name]}) > 1]
    # The plug-in that hashes shows that the comparison can fail, where one process alone would pass it.
    assert unsteady == ["hashing"]
    assert len(set(first["hashing"])) == 1


if __name__ == "__main__":
    print(json.dumps(digests()))
