"""Everything that one cell knows, in the stages that both `Engine` and the worker drive."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from codedcache.changes import cuts_alike
from codedcache.compiled.arrays import State
from codedcache.learner import Learner, Lesson
from codedcache.records import RECORD_VERSION, Row
from codedcache.rounds.cutting import CountCutter, Cut, Cutter
from codedcache.rounds.file_index import FileIndex
from codedcache.rounds.requests import Requests
from codedcache.rounds.round import Round
from codedcache.rounds.windows import WindowCutter
from codedcache.schemes.interface import Scheme, Verdict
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

    def all_rounds(self, batches: Iterable[Requests]) -> Iterator[Requests]:
        """Every round of a stream that ends, the last short one included."""
        for batch in batches:
            yield from self.cut(batch).rounds
        yield from self.cutter.flush()

    def play(self, requests: Requests) -> tuple[list[Row], Verdict]:
        """Take one closed round through every stage."""
        round_ = self.index.number(requests)
        verdict = self.oracle.judge(round_)
        return self.rows(round_, self.learner.learn(round_), verdict), verdict

    def rows(self, round_: Round, lesson: Lesson, verdict: Verdict) -> list[Row]:
        self._forgotten += len(round_.recycled)
        rows = []
        for policy, score in zip(self._regrets, lesson.scores, strict=True):
            self._regrets[policy] += score.rate - verdict.rate
            row: Row = {
                "v": RECORD_VERSION,
                "cell": self.name,
                "round": round_.number,
                "policy": policy,
                "requests": len(round_.requested),
                "users": round_.users,
                "distinct": len(round_.files),
                "popular": score.popular,
                "hits": score.hits,
                "rate": score.rate,
                "layered_rate": score.layered_rate,
                "oracle_rate": verdict.rate,
                "oracle_popular": verdict.popular,
                "regret": self._regrets[policy],
                "refill": score.refill,
                "partitions": lesson.partitions,
            }
            if round_.demand is not None:
                settings = self.settings
                row |= {
                    "unit": settings.unit,
                    "edges": len(settings.edges),
                    "cache": int(settings.cache) if settings.unit == BYTES else float(settings.cache),
                    "no_cache_rate": round_.demand.total,
                    "tiers": list(score.tiers),
                    "whole_files_rate": score.whole_files_rate,
                }
            if lesson.tail:
                row["tail"] = lesson.tail
            if self._forgotten:
                row["forgotten"] = self._forgotten
            rows.append(row)
        return rows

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
