"""The shared planner: it turns a policy's order of the files into tiers.

Whether coding pays depends on how many edges are busy at once with files of like size, and no formula
tells that for real traffic. So the planner tries it. Each recipe has a shadow plan that serves every round
before it learns from it, by the same rules as the real caches. Those follow the recipe that has sent least.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from codedcache.compiled.arrays import NO_FILES, Floats, Ids, Ints, State, grown
from codedcache.errors import CodedCacheError
from codedcache.policy import Hedged, OrdinaryCache, Policy
from codedcache.records import TierShare
from codedcache.rounds.round import Round
from codedcache.schemes.edges import holdings
from codedcache.schemes.edges.holdings import EDITS, HELD, STRIPED, STRIPED_FILES, WHOLE_FILES, Copies
from codedcache.schemes.edges.packing import pack, rooms_needed
from codedcache.schemes.edges.recipes import Leader, Recipe, striped_recipes
from codedcache.schemes.edges.shortlist import Shortlist
from codedcache.schemes.edges.stripes import Stripes
from codedcache.schemes.interface import Caches, Score
from codedcache.toprank.tracking import Ranking

_REAL = 0
"""The plan that the edges follow. The others are shadows."""
_UNHEARD_DISCOUNT = 0.5
"""A file that is listed before it is heard must miss first, so only this share of its priority counts."""
_LISTED_PER_ROUND, _LISTED_PER_REQUEST, _LISTED_IN_RESERVE = 256, 3, 2000
"""How many ids the placements may list, on average, while they stripe. Stripes make for long lists, and
this keeps them lighter than the requests. Whole files are never held back, as an ordinary cache's are not."""


class _Family(NamedTuple):
    """Recipes that share an order, and reach about as far down it."""

    priorities: Callable[[Ints], Floats]
    discount: float
    recipes: list[Recipe]
    shortlist: Shortlist


def _families(policy: Policy, stripes: Stripes) -> list[_Family]:
    whole = [Recipe(stripes.edges, 1.0)]
    if isinstance(policy, OrdinaryCache):
        kinds = [(policy.priorities, 1.0, whole)]
    else:
        kinds = [
            (policy.priorities, _UNHEARD_DISCOUNT, some) for some in (whole, striped_recipes(stripes.edges))
        ]
    if isinstance(policy, Hedged):
        kinds.insert(0, (policy.counts, 1.0, whole))
    return [_Family(*kind, Shortlist(stripes, min(kind[2]).copies)) for kind in kinds if kind[2]]


class PlannedCaches(Caches):
    def __init__(self, name: str, policy: Policy) -> None:
        super().__init__(name, policy)
        self._stripes = Stripes(policy.settings)
        self._families = _families(policy, self._stripes)
        self._recipes = [(family, recipe) for family in self._families for recipe in family.recipes]
        self._leader = Leader([recipe for _, recipe in self._recipes], policy.settings.cache)
        self._shadows = self._recipes if len(self._recipes) > 1 else []
        """Plan n + 1 is the nth of these."""
        self._unstriped = sum(recipe.copies == self._stripes.edges for _, recipe in self._shadows)
        """The plan that keeps whole files in the policy's own order."""
        plans = 1 + len(self._shadows)
        self._plans: Ints = np.zeros((plans, holdings.PLAN_COLUMNS), np.int64)
        self._plans[:, STRIPED] = self._stripes.edges
        self._copies: Copies = np.zeros((0, plans), np.int16)
        self._size_of = self._heard = NO_FILES
        self._may_list: Ints = np.zeros(plans, np.int64)

    def play(self, round_: Round, ranking: Ranking | None, *, replan: bool) -> Score:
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
        self._learn(round_, ranking, sent, replan)
        if plans[_REAL, EDITS]:
            self.since = round_.number + 1
        self._may_list -= (plans[:, EDITS] > 0) * (plans[:, WHOLE_FILES] + plans[:, STRIPED_FILES])
        plans[:, EDITS] = self._heard[round_.files] = 0
        rate = self._stripes.amount(sent[_REAL])
        return Score(popular, hits, rate, rate, 0, tiers, self._stripes.amount(sent[self._unstriped]))

    def _learn(self, round_: Round, ranking: Ranking | None, sent: Floats, replan: bool) -> None:
        assert round_.demand is not None
        self.policy.observe(round_, ranking)
        if self._shadows:
            before = self._recipes[self._leader.followed][0]
            self._leader.learn(sent[1:], sent[_REAL], round_.demand.total)
            if (now := self._recipes[self._leader.followed][0]) is not before:
                now.shortlist.add(self._listed(before), round_.known)
        requests = len(round_.requested)
        earned = max(_LISTED_PER_ROUND, _LISTED_PER_REQUEST * requests)
        self._may_list = np.minimum(self._may_list, _LISTED_IN_RESERVE) + earned
        for family in self._families:
            family.shortlist.add(round_.files, round_.known)
            if family.shortlist.is_due(requests) and replan:
                self._plan(family)

    def _plan(self, family: _Family) -> None:
        files = family.shortlist.files
        priorities = np.asarray(family.priorities(files), np.float64)
        if priorities.shape != files.shape or not priorities.min() >= 0:
            raise CodedCacheError(f"the policy {self.name!r} must give each file one priority, 0 or more")
        best_first = np.argsort(-priorities, kind="stable")
        order = files[best_first]
        table, whole = self._stripes.table, self._stripes.edges
        ranked = family.discount, order, priorities[best_first]
        given = (*ranked, self._size_of, self._copies, self._heard, self._plans, table, self._stripes.room)
        rooms, plans = {whole: rooms_needed(order, self._size_of, table, whole)}, []
        for plan, (owner, recipe) in enumerate([self._recipes[self._leader.followed], *self._shadows]):
            if owner is not family:
                continue
            plans.append(plan)
            copies, share = recipe
            if copies == whole:
                self._may_list[plan] = _LISTED_IN_RESERVE
            if self._may_list[plan] >= 0:
                if copies not in rooms:
                    rooms[copies] = rooms_needed(order, self._size_of, table, copies)
                pack(plan, copies, share, (rooms[whole], rooms[copies]), *given)
        family.shortlist.trim(order, self._size_of, self._copies, np.array(plans))

    def carry_over(self, old: "PlannedCaches", ranking: Ranking | None) -> None:
        self.restore(old.state())
        contents = self._size_of, self._copies, self._plans, self._stripes.table
        for plan, (family, _) in enumerate([self._recipes[self._leader.followed], *self._shadows]):
            holdings.shed(plan, family.shortlist.files, *contents, self._stripes.room)

    def take_over(self, old: Caches) -> None:
        """What the edges do not have in just this form must be heard again."""
        held = np.flatnonzero(self._copies[:, _REAL] > 0)
        if isinstance(old, PlannedCaches):
            old._make_room(len(self._size_of))
            held = held[old._copies[held, _REAL] != self._copies[held, _REAL]]
        self._copies[held, _REAL] *= -1
        self._plans[_REAL, HELD] -= len(held)

    def _listed(self, family: _Family) -> Ints:
        """The files of the real plan, which are all on the shortlist of the family that it follows."""
        files = family.shortlist.files
        listed: Ints = files[self._copies[files, _REAL] != 0]
        return listed

    def _make_room(self, known: int) -> None:
        if known > len(self._size_of):
            self._size_of, self._heard = grown(self._size_of, known), grown(self._heard, known)
            self._copies = grown(self._copies, known)

    def _tiers(self) -> list[TierShare]:
        plan = self._plans[_REAL].tolist()
        return [
            {"copies": copies, "files": plan[files], "room": self._stripes.room_in_unit(plan[files + 1])}
            for copies, files in ((self._stripes.edges, WHOLE_FILES), (plan[STRIPED], STRIPED_FILES))
            if plan[files]
        ]

    def placement(self, ids: Ids) -> dict[str, Any]:
        files = np.sort(self._listed(self._recipes[self._leader.followed][0]))
        listed = abs(self._copies[files, _REAL])
        tiers = [tier["copies"] for tier in self._tiers()]
        return {
            "tiers": [{"copies": copies, "files": ids[files[listed == copies]].tolist()} for copies in tiers]
        }

    def held(self, ids: Ids) -> dict[str, int]:
        files = np.flatnonzero(self._copies[:, _REAL] > 0)
        return dict(zip(ids[files].tolist(), self._size_of[files].tolist(), strict=True))

    def state(self) -> State:
        """Only the sizes of shortlisted files matter: any other's is learned again with its next request."""
        files = np.unique(np.concatenate([family.shortlist.files for family in self._families]))
        return {
            "since": self.since,
            "files": files,
            "sizes": self._size_of[files],
            "copies": self._copies[files],
            "plans": self._plans.copy(),
            "may_list": self._may_list.copy(),
            "shortlists": [family.shortlist.state() for family in self._families],
            "leader": self._leader.state(),
        }

    def restore(self, state: State) -> None:
        files = state["files"]
        self._make_room(int(files.max(initial=-1)) + 1)
        self._size_of[files], self._copies[files] = state["sizes"], state["copies"]
        self.since, self._plans, self._may_list = state["since"], state["plans"], state["may_list"]
        for family, shortlist in zip(self._families, state["shortlists"], strict=True):
            family.shortlist.restore(shortlist)
        self._leader.restore(state["leader"])
