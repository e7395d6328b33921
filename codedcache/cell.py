"""Everything that one cell knows, in the stages that both `Engine` and the worker drive."""

from codedcache.compiled.arrays import State
from codedcache.learner import Learner, Lesson
from codedcache.records import RECORD_VERSION, Row
from codedcache.rounds.cutting import CountCutter, Cutter
from codedcache.rounds.file_index import FileIndex
from codedcache.rounds.requests import Requests
from codedcache.rounds.round import Round
from codedcache.rounds.windows import WindowCutter
from codedcache.schemes.interface import Scheme, Verdict
from codedcache.schemes.paper.group import Group
from codedcache.schemes.paper.oracle import PrefixOracle
from codedcache.settings import Settings


class Cell:
    """Requests pass through `cutter` and `index`, then `learner` and `oracle` side by side, then `rows`.

    The stages share no state, so each may run rounds ahead of the next.
    """

    def __init__(self, settings: Settings, name: str) -> None:
        self.name = name
        self.cutter: Cutter = (
            CountCutter(settings.users)
            if settings.window is None
            else WindowCutter(settings.window, settings.grace)
        )
        self.index = FileIndex(settings)
        scheme = Scheme(Group, PrefixOracle)
        self.learner, self.oracle = Learner(settings, name, scheme), scheme.oracle(settings)
        self._regrets = dict.fromkeys(settings.policies, 0.0)
        self._forgotten = 0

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
        self.learner.restore(state["learner"], self.index.ids())
        self.oracle.restore(state["oracle"])
        self._regrets = {policy: state["regrets"][policy] for policy in self._regrets}
        self._forgotten = state["forgotten"]
