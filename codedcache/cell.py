"""Everything that one cell knows, in the stages that both `Engine` and the worker drive."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from operator import sub
from typing import Any

from codedcache.changes import cuts_alike
from codedcache.compiled.arrays import State
from codedcache.learner import Learner, Lesson
from codedcache.requests.batch import Requests
from codedcache.rounds.batch import FILES, RECYCLED, REQUESTS, USERS, Rounds
from codedcache.rounds.cutting import CountCutter, Cut, Cutter
from codedcache.rounds.file_index import FileIndex
from codedcache.rounds.windows import WindowCutter
from codedcache.rows import Rows
from codedcache.schemes.interface import Scheme, Verdicts
from codedcache.schemes.paper.group import Group
from codedcache.schemes.paper.oracle import PrefixOracle
from codedcache.settings import Settings
from codedcache.units import BYTES


class Cell:
    """Requests pass through `cut` and `index`, then `learner` and `oracle` side by side, then `rows`.

    The stages share no state, so each may run rounds ahead of the next.
    """

    def __init__(self, settings: Settings, name: str) -> None:
        self.name = name
        self.settings = settings
        self._scheme = _scheme_for(settings)
        self.index = self._scheme.numbering(settings)
        self.cutter = self._new_cutter()
        self._start_stages()
        self._regrets: dict[str, float] = {}
        self._keep_regrets()
        self._forgotten = 0

    def _new_cutter(self) -> Cutter:
        settings = self.settings
        if settings.window is None:
            return CountCutter(settings.users, self.index.carried)
        return WindowCutter(settings.window, settings.grace, self.index.carried)

    def _start_stages(self) -> None:
        numbered = replace(self.settings, catalog=self.index.numbering.catalog())
        self.learner, self.oracle = Learner(numbered, self.name, self._scheme), self._scheme.oracle(numbered)

    def _keep_regrets(self) -> None:
        none = 0 if self.settings.unit == BYTES else 0.0
        self._regrets = {policy: self._regrets.get(policy, none) for policy in self.settings.policies}

    def close_for(self, settings: Settings) -> list[Requests]:
        """The rounds that must be played before `reconfigure`: the open ones, if the cutting changes."""
        return [] if cuts_alike(self.settings, settings) else self.cutter.flush()

    def reconfigure(self, settings: Settings) -> None:
        """Go on under other settings from the next round. Every stage must have reached the same round."""
        old, before = self.settings, len(self.index)
        learner, oracle, cutter = self.learner, self.oracle, self.cutter
        self.settings = settings
        self.cutter = self._new_cutter()
        if cuts_alike(old, settings):
            self.cutter.restore(cutter.state())
        if settings.catalog != old.catalog:
            self.index.relist(settings)
        self._start_stages()
        self.learner.carry_over(learner, self.index.numbering.ids, self.index.rounds)
        self.oracle.carry_over(oracle, before, len(self.index))
        self._keep_regrets()

    def cut(self, requests: Requests) -> Cut:
        """Add requests to the open rounds."""
        if not (refused := dict(self.index.refusals(requests))):
            return self.cutter.add(requests)
        kept = [place for place in range(len(requests)) if place not in refused]
        cut = self.cutter.add(requests.only(kept))
        return Cut(
            cut.rounds, sorted([*refused.items(), *((kept[place], why) for place, why in cut.refused)])
        )

    def closing(self, batches: Iterable[Requests]) -> Iterator[Sequence[Requests]]:
        """The rounds of a stream that ends, some at a time, the last short one included."""
        yield from filter(None, (self.cut(batch).rounds for batch in batches))
        if last := self.cutter.flush():
            yield last

    def play(self, closed: Sequence[Requests]) -> tuple[Rows, Verdicts]:
        """Take one or more closed rounds through every stage."""
        rounds = self.index.number(closed)
        verdicts = self.oracle.judge(rounds)
        return self.rows(rounds, self.learner.learn(rounds), verdicts), verdicts

    def rows(self, rounds: Rounds, lesson: Lesson, verdicts: Verdicts) -> Rows:
        marks, settings, edges = rounds.table.marks, self.settings, None
        distinct = rounds.amounts(FILES)
        shared: dict[str, Sequence[Any]] = {
            "requests": rounds.amounts(REQUESTS),
            "users": marks[1:, USERS].tolist(),
            "distinct": distinct,
            "no_cache_rate": distinct,
            "oracle_rate": verdicts.rate,
            "oracle_popular": verdicts.popular,
        }
        if lesson.tails and lesson.tails[-1]:
            shared["tail"] = lesson.tails
        if self._forgotten or marks[-1, RECYCLED]:
            shared["forgotten"] = (marks[1:, RECYCLED] + (self._forgotten - marks[0, RECYCLED])).tolist()
            self._forgotten = shared["forgotten"][-1]
        if rounds.demands is not None:
            shared["no_cache_rate"] = rounds.demands.totals[marks[:-1, FILES]].tolist()
            cache = int(settings.cache) if settings.unit == BYTES else float(settings.cache)
            edges = {"unit": settings.unit, "edges": len(settings.edges), "cache": cache}
        policies: dict[str, dict[str, Sequence[Any]]] = {}
        for (policy, regret), scores in zip(self._regrets.items(), lesson.scores, strict=True):
            regrets = list(accumulate(map(sub, scores.rate, verdicts.rate), initial=regret))
            self._regrets[policy] = regrets[-1]
            policies[policy] = scores._asdict() | {"regret": regrets[1:]}
        return Rows(self.name, rounds.first, shared, policies, lesson.sizes, edges)

    def state(self) -> State:
        """A copy that later rounds leave alone. Every stage must have reached the same round."""
        return {
            "cutter": self.cutter.state(),
            "index": self.index.state(),
            "learner": self.learner.state(),
            "oracle": self.oracle.state(),
            "regrets": dict(self._regrets),
            "forgotten": self._forgotten,
        }

    def restore(self, state: State) -> None:
        self.cutter.restore(state["cutter"])
        self.index.restore(state["index"])
        if self.index.numbering.is_mingled:
            self._start_stages()
        self.learner.restore(state["learner"], self.index.numbering.ids)
        self.oracle.restore(state["oracle"])
        self._regrets = {policy: state["regrets"][policy] for policy in self._regrets}
        self._forgotten = state["forgotten"]


def _scheme_for(settings: Settings) -> Scheme:
    if not settings.edges:
        return Scheme(FileIndex, Group, PrefixOracle)
    # Declaring its kernels takes time that the other scheme need not spend.
    from codedcache.schemes.edges.scheme import EDGES

    return EDGES
