from tests.codedcache.policies.latest_policy import LatestRound


class Hashing(LatestRound):
    """A faulty policy, which agrees with itself only for as long as the process lives."""

    def next_group(self, round_, ranking):
        return round_.files[[hash(f"file {file}") % 2 == 0 for file in round_.files]]
