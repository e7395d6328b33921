"""The shared planner: it turns a policy's order of the files into tiers.

Whether coding pays depends on how many edges are busy at once with files of like size, and no formula
tells that for real traffic. So the planner tries it. Each recipe has a shadow plan that serves every round
before it learns from it, by the same rules as the real caches. Those follow the recipe that has sent least.
"""

from typing import Any

import numpy as np

from codedcache.compiled.arrays import NO_FILES, Flags, Floats, Ids, Ints, State, grown
from codedcache.errors import CodedCacheError
from codedcache.policy import OrdinaryCache, Policy
from codedcache.records import TierShare
from codedcache.rounds.round import Round
from codedcache.schemes.edges import holdings
from codedcache.schemes.edges.holdings import EDITS, HELD, STRIPED, STRIPED_FILES, WHOLE_FILES, Copies
from codedcache.schemes.edges.packing import in_reach, replan
from codedcache.schemes.edges.recipes import Leader, recipes_for
from codedcache.schemes.edges.stripes import Stripes
from codedcache.schemes.interface import Caches, Score
from codedcache.toprank.tracking import Ranking

_REAL = 0
"""The plan that the edges follow. Plan n + 1 is the shadow of recipe n."""
_UNHEARD_DISCOUNT = 0.5
"""A file that is listed before it is heard must miss once first, so it has to be this much better."""
_SORTED_PER_ROUND, _SORTED_PER_REQUEST = 1024, 16
"""How many files planning may look at, on average. It keeps the time per request flat in a large cache."""
_LISTED_PER_ROUND, _LISTED_PER_REQUEST, _LISTED_IN_RESERVE = 256, 3, 2000
"""How many ids the placements may list, on average. It keeps them lighter than the requests."""


class PlannedCaches(Caches):
    """Plans choose among candidates: the files that came close last time, and those requested since."""

    def __init__(self, name: str, policy: Policy) -> None:
        super().__init__(name, policy)
        self._stripes, self._is_ordinary = Stripes(policy.settings), isinstance(policy, OrdinaryCache)
        self._recipes = recipes_for(self._stripes.edges, coded=not self._is_ordinary)
        self._leader = Leader(self._recipes)
        plans = 1 if len(self._recipes) == 1 else 1 + len(self._recipes)
        self._plans: Ints = np.zeros((plans, holdings.PLAN_COLUMNS), np.int64)
        self._plans[:, STRIPED] = self._stripes.edges
        self._copies: Copies = np.zeros((0, plans), np.int16)
        self._size_of = self._heard = self._candidates = NO_FILES
        self._is_candidate: Flags = np.zeros(0, np.bool_)
        self._may_list: Ints = np.zeros(plans, np.int64)
        self._may_sort = 0

    def play(self, round_: Round, ranking: Ranking | None) -> Score:
        demand, plans, table = round_.demand, self._plans, self._stripes.table
        assert demand is not None
        self._make_room(round_.known)
        if len(round_.recycled):
            holdings.forget(round_.recycled, self._size_of, self._copies, plans, table)
        holdings.resize(
            demand.files, demand.sizes, self._size_of, self._copies, plans, table, self._stripes.room
        )
        popular, tiers = int(plans[_REAL, HELD]), self._tiers()
        sent, hits = holdings.serve(*demand[:4], self._copies, self._heard, plans, table)
        self._learn(round_, ranking, sent)
        if plans[_REAL, EDITS]:
            self.since = round_.number + 1
        self._may_list -= (plans[:, EDITS] > 0) * (plans[:, WHOLE_FILES] + plans[:, STRIPED_FILES])
        plans[:, EDITS] = self._heard[round_.files] = 0
        rate = self._stripes.amount(sent[_REAL])
        return Score(popular, hits, rate, rate, 0, tiers)

    def _learn(self, round_: Round, ranking: Ranking | None, sent: Floats) -> None:
        self.policy.observe(round_, ranking)
        if len(sent) > 1:
            self._leader.learn(sent[1:])
        newcomers = round_.files[~self._is_candidate[round_.files]]
        self._is_candidate[newcomers] = True
        self._candidates = np.concatenate([self._candidates, newcomers])
        requests = len(round_.requested)
        earned = max(_LISTED_PER_ROUND, _LISTED_PER_REQUEST * requests)
        self._may_list = np.minimum(self._may_list, _LISTED_IN_RESERVE) + earned
        self._may_sort += _SORTED_PER_ROUND + _SORTED_PER_REQUEST * requests
        if self._may_sort >= len(self._candidates):
            self._may_sort = 0
            self._plan()

    def _plan(self) -> None:
        priorities = self._priorities()
        best_first = np.argsort(-priorities, kind="stable")
        order, priorities = self._candidates[best_first], priorities[best_first]
        table, room = self._stripes.table, self._stripes.room
        held = self._size_of, self._copies, self._heard, self._plans
        # The baseline is not held back: it has to show the best that an ordinary cache can do.
        discount, due = (
            (1.0, [_REAL])
            if self._is_ordinary
            else (_UNHEARD_DISCOUNT, np.flatnonzero(self._may_list >= 0).tolist())
        )
        for plan in due:
            recipe = self._recipes[self._leader.followed if plan == _REAL else plan - 1]
            replan(plan, recipe.copies, recipe.whole_share, discount, order, priorities, *held, table, room)
        is_close = in_reach(order, self._size_of, self._copies, table, min(self._recipes).copies, room)
        self._is_candidate[order] = is_close
        self._candidates = order[is_close]

    def _priorities(self) -> Floats:
        priorities = np.asarray(self.policy.priorities(self._candidates), np.float64)
        if priorities.shape != self._candidates.shape or not priorities.min() >= 0:
            raise CodedCacheError(f"the policy {self.name!r} must give each file one priority, 0 or more")
        return priorities

    def _make_room(self, known: int) -> None:
        if known > len(self._size_of):
            self._size_of, self._heard = grown(self._size_of, known), grown(self._heard, known)
            self._copies, self._is_candidate = grown(self._copies, known), grown(self._is_candidate, known)

    def _tiers(self) -> list[TierShare]:
        plan = self._plans[_REAL].tolist()
        return [
            {"copies": copies, "files": plan[files], "room": self._stripes.room_in_unit(plan[files + 1])}
            for copies, files in ((self._stripes.edges, WHOLE_FILES), (plan[STRIPED], STRIPED_FILES))
            if plan[files]
        ]

    def placement(self, ids: Ids) -> dict[str, Any]:
        files = np.sort(self._candidates)
        listed = abs(self._copies[files, _REAL])
        tiers = [tier["copies"] for tier in self._tiers()]
        return {
            "tiers": [{"copies": copies, "files": ids[files[listed == copies]].tolist()} for copies in tiers]
        }

    def state(self) -> State:
        return {
            "since": self.since,
            "candidates": self._candidates,
            "sizes": self._size_of[self._candidates],
            "copies": self._copies[self._candidates],
            "plans": self._plans.copy(),
            "may_list": self._may_list.copy(),
            "may_sort": self._may_sort,
            "leader": self._leader.state(),
        }

    def restore(self, state: State) -> None:
        """Only a candidate's size matters: any other file's is learned again when it is next requested."""
        self._candidates = files = state["candidates"]
        self._make_room(int(files.max(initial=-1)) + 1)
        self._size_of[files], self._copies[files], self._is_candidate[files] = (
            state["sizes"],
            state["copies"],
            True,
        )
        self.since, self._plans = state["since"], state["plans"]
        self._may_list, self._may_sort = state["may_list"], state["may_sort"]
        self._leader.restore(state["leader"])
