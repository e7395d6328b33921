"""The planner's steps in one round, and the kernel that takes a built-in policy through many rounds."""

from typing import Any, NamedTuple

import numpy as np

from codedcache.compiled.arrays import Flags, Floats, Ints
from codedcache.compiled.kernels import by_class, kernel, long_kernel
from codedcache.compiled.sorting import copy_to, counting, sorted_by
from codedcache.rounds.batch import FILES, RECYCLED, REQUESTS, Table, of_round
from codedcache.rounds.demand import Demands
from codedcache.schemes.edges.holdings import (
    EDITS,
    STRIPED_FILES,
    WHOLE_FILES,
    Holdings,
    forget,
    resize,
    serve,
)
from codedcache.schemes.edges.packing import pack, rooms_needed
from codedcache.schemes.edges.recipes import Leader, weigh
from codedcache.schemes.edges.shortlist import Shortlists, shortlist, trim

REAL = 0
"""The plan that the edges follow. Plan n + 1 is the shadow of recipe n, if there are several."""


class Budget(NamedTuple):
    """On average, for each round and each request."""

    listed_per_round: int = 256
    listed_per_request: int = 3
    listed_in_reserve: int = 2000
    """How many ids the placements may list while they stripe. Stripes make for long lists, and this keeps
    them lighter than the requests. Whole files are never held back, as an ordinary cache's are not."""
    sorted_per_round: int = 2048
    sorted_per_request: int = 16
    """How many files may be sorted. It keeps the time per request flat in a large cache."""


class Recipes(NamedTuple):
    """A family of them shares an order, and reaches about as far down it."""

    families: Ints
    copies: Ints
    whole_shares: Floats
    discounts: Floats
    """This and the next are by family."""
    fewest_copies: Ints


class Planner(NamedTuple):
    holdings: Holdings
    shortlists: Shortlists
    leader: Leader
    recipes: Recipes
    may_list: Ints
    budget: Budget


class Outcomes(NamedTuple):
    """By round."""

    real_plans: Ints
    hits: Ints
    sent: Floats


@kernel
def serve_round(planner: Planner, table: Table, demands: Demands, round_: int, outcomes: Outcomes) -> int:
    """Return as bits the families whose rounds since their last sort have paid for another."""
    (holdings, shortlists, leader, recipes, may_list, budget), marks = planner, table.marks
    start, stop = marks[round_, FILES], marks[round_ + 1, FILES]
    files, sizes = demands.files[start:stop], demands.sizes[start:stop]
    forget(holdings, of_round(table.recycled, marks, RECYCLED, round_))
    resize(holdings, files, sizes)
    copy_to(outcomes.real_plans[round_], 0, holdings.plans[REAL])
    sent, outcomes.hits[round_] = serve(
        holdings, files, sizes, demands.wanting[start:stop], demands.sole[start:stop]
    )
    requests, due = marks[round_ + 1, REQUESTS] - marks[round_, REQUESTS], 0
    earned = max(budget.listed_per_round, budget.listed_per_request * requests)
    for plan in range(len(sent)):
        outcomes.sent[round_, plan], may_list[plan] = (
            sent[plan],
            min(may_list[plan], budget.listed_in_reserve) + earned,
        )
    if len(sent) > 1:
        before = recipes.families[leader.following[0]]
        weigh(leader, sent[1:], sent[REAL], float(demands.totals[start]))
        now = recipes.families[leader.following[0]]
        # The real plan's files must be on the shortlist of the family that it follows.
        for place in range(shortlists.lengths[before] if now != before else 0):
            if holdings.copies[shortlists.files[before, place], REAL]:
                shortlist(shortlists, now, shortlists.files[before][place : place + 1])
    for family in range(len(recipes.discounts)):
        shortlist(shortlists, family, table.files[start:stop])
        shortlists.may_sort[family] += budget.sorted_per_round + budget.sorted_per_request * requests
        due |= (shortlists.may_sort[family] >= shortlists.lengths[family]) * (1 << family)
    return due


@kernel
def plan_family(planner: Planner, family: int, priorities: Floats) -> None:
    """`priorities` are those of its shortlist."""
    holdings, shortlists, leader, recipes, may_list, budget = planner
    count, whole = len(priorities), len(holdings.table) - 1
    chosen, ranked, order = np.zeros(count, np.int64), np.empty(count), np.empty(count, np.int64)
    for place in range(count):
        ranked[place] = -priorities[place]
    best_first = sorted_by(counting(count), ranked, chosen)
    for place in range(count):
        order[place], ranked[place] = (
            shortlists.files[family, best_first[place]],
            priorities[best_first[place]],
        )
    rooms, plans, planned, striped = np.empty((2, count + 1), np.int64), np.empty_like(may_list), 0, 0
    rooms_needed(holdings, order, whole, rooms[0])
    for plan in range(len(may_list)):
        recipe = plan - 1 if plan else leader.following[0]
        if recipes.families[recipe] == family:
            plans[planned], planned, copies = plan, planned + 1, recipes.copies[recipe]
            if copies == whole:
                may_list[plan] = budget.listed_in_reserve
            elif copies != striped:
                rooms_needed(holdings, order, striped := copies, rooms[1])
            if may_list[plan] >= 0:
                share, discount = recipes.whole_shares[recipe], recipes.discounts[family]
                pack(holdings, plan, copies, share, order, ranked, discount, (rooms[0], rooms[1]), chosen)
    trim(shortlists, family, order, holdings, plans[:planned], recipes.fewest_copies[family])


@kernel
def end_round(planner: Planner, files: Ints) -> bool:
    """Return whether the real plan's list has changed."""
    plans, heard = planner.holdings.plans, planner.holdings.heard
    has_changed: bool = plans[REAL, EDITS] > 0
    for plan in range(len(plans)):
        if plans[plan, EDITS]:
            planner.may_list[plan] -= plans[plan, WHOLE_FILES] + plans[plan, STRIPED_FILES]
        plans[plan, EDITS] = 0
    for file in files:
        heard[file] = 0
    return has_changed


@by_class
def observe(orderer: Any, table: Table, round_: int, number: int, traffic: int) -> None:
    """Learn from the round at that place in the table. `traffic` is what it costs with no cache."""


@by_class
def priorities(orderer: Any, files: Ints, is_hedge: bool) -> Floats:
    """The policy's own, or for a hedge the requests so far."""
    raise NotImplementedError


@long_kernel
def play_rounds(
    planner: Planner,
    orderer: Any,
    table: Table,
    demands: Demands,
    outcomes: Outcomes,
    replans: Flags,
    first: int,
    start: int,
    is_hedged: bool,
    stops_on_change: bool,
) -> tuple[int, int]:
    """Play from the round at `start`. Return where to go on, and the last place with a change, or -1."""
    changed, shortlists, marks = -1, planner.shortlists, table.marks
    for round_ in range(start, len(replans)):
        due = serve_round(planner, table, demands, round_, outcomes)
        observe(orderer, table, round_, first + round_, demands.totals[marks[round_, FILES]])
        for family in range(len(shortlists.lengths)):
            if replans[round_] and due >> family & 1:
                files = shortlists.files[family][: shortlists.lengths[family]]
                plan_family(planner, family, priorities(orderer, files, is_hedged and family == 0))
        if end_round(planner, of_round(table.files, marks, FILES, round_)):
            changed = round_
            if stops_on_change:
                return round_ + 1, changed
    return len(replans), changed
