"""What a scheme provides: caches that follow a policy, and an oracle to hold them against."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

from codedcache.compiled.arrays import Ids, Ints, Stateful
from codedcache.policy import Policy
from codedcache.records import TierShare
from codedcache.rounds.file_index import FileIndex
from codedcache.rounds.round import Round
from codedcache.settings import Settings
from codedcache.toprank.tracking import Ranking


class Score(NamedTuple):
    popular: int
    hits: int
    rate: float
    layered_rate: float
    refill: float
    tiers: Sequence[TierShare] = ()
    """With edges, how the placement divides each cache."""
    whole_files_rate: float = 0
    """With edges, what the policy would have sent if it had never striped a file."""


class Verdict(NamedTuple):
    rate: float
    popular: int
    ranks: Ints
    """The places of the round's distinct files in the popularity order, from 1, ascending.

    Only the paper's scheme gives them, for its best fixed group.
    """


class Caches(Stateful):
    """All of a cell's caches, as one policy fills them."""

    publishes: ClassVar[bool] = True
    """Whether there is a placement that others could follow."""

    def __init__(self, name: str, policy: Policy) -> None:
        self.name, self.policy = name, policy
        self.since = 1
        """The first round that the present placement applies to."""

    @abstractmethod
    def play(self, round_: Round, ranking: Ranking | None, *, replan: bool) -> Score:
        """Serve a round from the present placement, and learn. With `replan`, move to the policy's next."""

    @abstractmethod
    def carry_over(self, old: Any, ranking: Ranking | None) -> None:
        """Go on from the same policy's caches under other settings. The policy is restored already."""

    @abstractmethod
    def take_over(self, old: Any) -> None:
        """Become the real caches, which so far followed another policy and hold only what that placed."""

    @abstractmethod
    def placement(self, ids: Ids) -> dict[str, Any]:
        """The scheme's own fields of the placement record."""

    def held(self, ids: Ids) -> dict[str, int]:
        """Where caches fill by listening: the listed files that they have heard, each with its size then."""
        raise NotImplementedError


class Oracle(Stateful):
    @abstractmethod
    def __init__(self, settings: Settings) -> None: ...

    @abstractmethod
    def judge(self, round_: Round) -> Verdict: ...

    @abstractmethod
    def carry_over(self, old: Any, before: int, known: int) -> None:
        """Go on from an oracle with other settings, which knew `before` of the files that are `known` now."""


class Scheme(NamedTuple):
    numbering: type[FileIndex]
    caches: Callable[[str, Policy], Caches]
    oracle: type[Oracle]
