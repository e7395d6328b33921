"""Everything that one cell knows, in the stages that both `Engine` and the worker drive."""

from codedcache.compiled.arrays import State
from codedcache.learner import Learner, Lesson
from codedcache.records import RECORD_VERSION, Row
from codedcache.rounds.cutting import CountCutter, Cutter
from codedcache.rounds.file_index import FileIndex
from codedcache.rounds.requests import Requests
from codedcache.rounds.round import Round
from codedcache.rounds.windows import WindowCutter
from codedcache.schemes.paper.oracle import Oracle, Verdict
from codedcache.settings import Settings


class Cell:
    """Requests pass through `cutter` and `index`, then `learner` and `oracle` side by side, then `rows`.

    The stages share no state, so each may run rounds ahead of the next.
    """

    def __init__(self, settings: Settings, name: str) -> None:
        self.name = name
        self._policies = settings.policies
        self.cutter: Cutter = (
            CountCutter(settings.users)
            if settings.window is None
            else WindowCutter(settings.window, settings.grace)
        )
        self.index = FileIndex(settings)
        self.learner = Learner(settings, name)
        self.oracle = Oracle(settings)
        self._regrets = [0.0] * len(settings.policies)
        self._forgotten = 0

    def play(self, requests: Requests) -> tuple[list[Row], Verdict]:
        """Take one closed round through every stage."""
        round_ = self.index.number(requests)
        verdict = self.oracle.judge(round_)
        return self.rows(round_, self.learner.learn(round_), verdict), verdict

    def rows(self, round_: Round, lesson: Lesson, verdict: Verdict) -> list[Row]:
        self._forgotten += len(round_.recycled)
        rows = []
        for place, (popular, hits, rate, layered_rate, refill) in enumerate(lesson.scores):
            self._regrets[place] += rate - verdict.rate
            row: Row = {
                "v": RECORD_VERSION,
                "cell": self.name,
                "round": round_.number,
                "policy": self._policies[place],
                "requests": len(round_.requested),
                "users": round_.users,
                "distinct": len(round_.files),
                "popular": popular,
                "hits": hits,
                "rate": rate,
                "layered_rate": layered_rate,
                "oracle_rate": verdict.rate,
                "oracle_popular": verdict.popular,
                "regret": self._regrets[place],
                "refill": refill,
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
            "regrets": list(self._regrets),
            "forgotten": self._forgotten,
        }

    def restore(self, state: State) -> None:
        self.cutter.restore(state["cutter"])
        self.index.restore(state["index"])
        self.learner.restore(state["learner"], self.index.ids())
        self.oracle.restore(state["oracle"])
        self._regrets, self._forgotten = state["regrets"], state["forgotten"]
