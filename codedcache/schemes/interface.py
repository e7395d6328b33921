"""What a scheme provides: caches that follow a policy, and an oracle to hold them against."""

from abc import abstractmethod
from typing import Any, NamedTuple

from codedcache.compiled.arrays import Ids, Ints, Stateful
from codedcache.policy import Policy
from codedcache.rounds.round import Round
from codedcache.settings import Settings
from codedcache.toprank.tracking import Ranking


class Score(NamedTuple):
    popular: int
    hits: int
    rate: float
    layered_rate: float
    refill: float


class Verdict(NamedTuple):
    rate: float
    popular: int
    ranks: Ints
    """The places of the round's distinct files in the popularity order, from 1, ascending."""


class Caches(Stateful):
    """All of a cell's caches, as one policy fills them."""

    def __init__(self, name: str, policy: Policy) -> None:
        self.name, self.policy = name, policy
        self.since = 1
        """The first round that the present placement applies to."""

    @abstractmethod
    def play(self, round_: Round, ranking: Ranking | None) -> Score:
        """Serve a round from the present placement, then move to the policy's next."""

    @abstractmethod
    def placement(self, ids: Ids) -> dict[str, Any]:
        """The scheme's own fields of the placement record."""


class Oracle(Stateful):
    @abstractmethod
    def __init__(self, settings: Settings) -> None: ...

    @abstractmethod
    def judge(self, round_: Round) -> Verdict: ...


class Scheme(NamedTuple):
    caches: type[Caches]
    oracle: type[Oracle]
