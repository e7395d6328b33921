"""The order in which `adaptive` gives files to the planner for edges."""

from typing import NamedTuple

from codedcache.compiled.arrays import Floats, Ints
from codedcache.compiled.kernels import inner
from codedcache.policies._counts import add_counts, counts_of
from codedcache.policies.adaptive import forecast
from codedcache.policies.adaptive.votes import MOST_VOTES
from codedcache.rounds.batch import FILES, RECYCLED, Table, of_round

_STAY = 1.0
"""A file is taken to stay cached while this many caches' worth of traffic go by."""
_TRAFFIC_MEMORY = 256


class Outlook(NamedTuple):
    model: forecast.Model
    counts: Ints
    traffic: Floats
    """One number: what a round has lately cost with no cache."""
    cache: float

    @inner
    def observe(self, table: Table, round_: int, number: int, traffic: int) -> None:
        """An edge saves a file that one user asks for again too, so here every user's requests are votes."""
        marks = table.marks
        votes = of_round(table.counts, marks, FILES, round_).copy()
        for place in range(len(votes)):
            votes[place] = min(votes[place], MOST_VOTES)
        files, recycled = (
            of_round(table.files, marks, FILES, round_),
            of_round(table.recycled, marks, RECYCLED, round_),
        )
        forecast.learn(self.model, number, files, votes, recycled)
        add_counts(self.counts, table, round_)
        self.traffic[0] += (traffic - self.traffic[0]) / min(number, _TRAFFIC_MEMORY)

    @inner
    def priorities(self, files: Ints, is_hedge: bool) -> Floats:
        """A dropped file has to miss before it is back, so what counts is its demand over its stay."""
        if is_hedge:
            return counts_of(self.counts, files)
        return forecast.lasting_shares(self.model, files, _STAY * self.cache / max(1.0, self.traffic[0]))
