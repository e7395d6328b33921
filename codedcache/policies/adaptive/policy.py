"""A policy that follows demand as it moves. It is not in the paper, and needs no pairwise state."""

import numpy as np

from codedcache.compiled.arrays import NO_FILES, Ints, State, grown
from codedcache.policies.adaptive import forecast
from codedcache.policies.adaptive.moving import Progress, Shortlist, add_to, follow_demand
from codedcache.policies.adaptive.outlook import Outlook
from codedcache.policies.adaptive.votes import Ballot
from codedcache.policy import Batched, Groups, Ordering
from codedcache.rounds.batch import FILES, Rounds
from codedcache.settings import Settings
from codedcache.toprank.kernel import Standings
from codedcache.toprank.tracking import Ranking


class Adaptive(Batched, Ordering):
    """Forecasts each file's demand, and moves to the best group for it once staying has cost enough."""

    is_hedged = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._ballot, self._forecast = Ballot(settings.users), forecast.Forecast(settings)
        listed = np.arange(0 if settings.edges else len(settings.catalog))
        self._start(listed, listed, Progress(len(listed)))
        self._traffic, self._counts = np.zeros(1), NO_FILES

    def _start(self, group: Ints, shortlisted: Ints, progress: Progress) -> None:
        room = int(shortlisted.max(initial=-1)) + 1
        self._shortlist = Shortlist(
            np.zeros(room, np.int64), np.zeros(room, np.bool_), np.zeros(room, np.bool_)
        )
        if room:
            add_to(self._shortlist, 0, shortlisted)
        self._shortlist.is_member[group] = True
        self._group, self._progress = group, progress

    def next_groups(self, rounds: Rounds, ranking: Ranking | None, standings: Standings | None) -> Groups:
        votes = self._ballot.count(rounds)
        self._forecast.make_room(rounds.known, len(votes))
        if rounds.known > len(self._shortlist.files):
            self._shortlist = Shortlist(*(grown(column, rounds.known) for column in self._shortlist))  # type: ignore[arg-type]
        learned = self._forecast.model, self._shortlist, self._progress, self._group
        pool, spans, self._progress = follow_demand(
            rounds.table, rounds.first, votes, *learned, float(self.settings.cache)
        )
        groups = Groups.of(pool, spans)
        self._group = groups.last
        return groups

    def orderer(self, rounds: Rounds) -> Outlook:
        marks = rounds.table.marks
        self._forecast.make_room(rounds.known, marks[-1, FILES] - marks[0, FILES])
        self._counts = grown(self._counts, rounds.known)
        return Outlook(self._forecast.model, self._counts, self._traffic, float(self.settings.cache))

    def state(self) -> State:
        shortlisted, planned, swept, forgone = self._progress
        return {
            "ballot": self._ballot.state(),
            "forecast": self._forecast.state(),
            "group": self._group,
            "shortlist": self._shortlist.files[:shortlisted].copy(),
            "planned": planned,
            "swept": swept,
            "forgone": forgone,
            "counts": self._counts.copy(),
            "traffic": float(self._traffic[0]),
        }

    def restore(self, state: State) -> None:
        self._ballot.restore(state["ballot"])
        self._forecast.restore(state["forecast"])
        progress = Progress(
            len(state["shortlist"]), state["planned"], state["swept"], float(state["forgone"])
        )
        self._start(state["group"], state["shortlist"], progress)
        self._counts, self._traffic = state["counts"], np.array([state["traffic"]], np.float64)
