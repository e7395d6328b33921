"""The settings of the engine. Their names are the command's flags."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral

from codedcache.catalog import Catalog
from codedcache.errors import InputError
from codedcache.rounds.requests import MAX_ROUND_REQUESTS

MAX_HISTORY = 1_000_000
MAX_TRACKED = 100_000


@dataclass(frozen=True, kw_only=True)
class Settings:
    users: int = 100
    """K, and the requests in a round when rounds are cut by count."""
    cache: float = 10
    """M, the size of each user's cache in files."""
    policies: Sequence[str] = ("opm2",)
    """All are scored. The first one's placements are the engine's."""
    delta: float = 0.01
    """TopRank's chance of error. Smaller is slower and surer."""
    history: int = 20
    """H, the rounds that opm1 and opm2 look back on."""
    catalog: Catalog = field(default_factory=Catalog)
    window: float | None = None
    """Cut rounds by this many seconds of event time, not by count."""
    grace: float = 5
    """Seconds of event time that a window waits for stragglers."""
    max_tracked: int = 10_000
    """Files that TopRank ranks pair by pair."""

    def __post_init__(self) -> None:
        names = self.policies.split(",") if isinstance(self.policies, str) else self.policies
        object.__setattr__(self, "policies", tuple(dict.fromkeys(filter(None, map(str.strip, names)))))
        if not self.policies:
            raise InputError("policy must name at least one policy")
        require_count("users", self.users, MAX_ROUND_REQUESTS)
        require_count("history", self.history, MAX_HISTORY)
        require_count("max-tracked", self.max_tracked, MAX_TRACKED)
        if not 0 < self.cache < math.inf:
            raise InputError(f"cache must be a number of files above 0, not {self.cache:g}")
        if not 0 < self.delta < 1:
            raise InputError(f"delta must lie between 0 and 1, both excluded, not {self.delta:g}")
        if self.window is not None and not 0.001 <= self.window < math.inf:
            raise InputError(f"window must be 0.001 seconds or more, not {self.window:g}")
        if not 0 <= self.grace < math.inf:
            raise InputError(f"grace must be 0 seconds or more, not {self.grace:g}")


def require_count(name: str, value: object, most: int) -> None:
    if not isinstance(value, Integral) or not 1 <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most:,}, not {value!r}")
