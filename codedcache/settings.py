"""The settings of the engine. Their names are the command's flags."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import cast

from codedcache.catalog import Catalog
from codedcache.errors import InputError
from codedcache.requests.batch import MAX_ROUND_REQUESTS
from codedcache.requests.ids import optional_ids
from codedcache.units import BYTES, FILES, parse_cache

MAX_HISTORY = 1_000_000
MAX_TRACKED = 100_000
MAX_REPLAN_EVERY = 10**9
MAX_EDGES = 256
MAX_EDGE_NAME = 200
MAX_EDGE_CACHE = 10**15


class _Default(tuple[str, ...]):
    """Tells the default policy, which depends on the scheme, from the same one named by the caller."""


_DEFAULT_POLICIES = _Default(["opm2"])


@dataclass(frozen=True, kw_only=True)
class Settings:
    users: int = 100
    """K, and the requests in a round when rounds are cut by count."""
    cache: float = 10
    """The size of each cache, in `unit`. Text such as "100MB" sets both."""
    policies: Sequence[str] = _DEFAULT_POLICIES
    """All are scored. The first one's placements are the engine's. With edges, the default is adaptive."""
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
    edges: Sequence[str] = ()
    """The names of the edge caches, which select the striped scheme. A number E names them 0 to E - 1."""
    unit: str = FILES
    """What the cache and the rates are counted in: "files", or with edges "bytes"."""
    replan_every: int = 1
    """Placements change only after rounds whose number is a multiple of this."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "edges", edge_names(self.edges))
        if isinstance(self.cache, str):
            vars(self).update(zip(("cache", "unit"), parse_cache(self.cache), strict=True))
        if self.edges and self.policies is _DEFAULT_POLICIES:
            object.__setattr__(self, "policies", "adaptive")
        names = self.policies.split(",") if isinstance(self.policies, str) else self.policies
        object.__setattr__(self, "policies", tuple(dict.fromkeys(filter(None, map(str.strip, names)))))
        if not self.policies:
            raise InputError("policy must name at least one policy")
        require_count("users", self.users, MAX_ROUND_REQUESTS)
        require_count("history", self.history, MAX_HISTORY)
        require_count("max-tracked", self.max_tracked, MAX_TRACKED)
        require_count("replan-every", self.replan_every, MAX_REPLAN_EVERY)
        self._require_cache()
        if not 0 < self.delta < 1:
            raise InputError(f"delta must lie between 0 and 1, both excluded, not {self.delta:g}")
        if self.window is not None and not 0.001 <= self.window < math.inf:
            raise InputError(f"window must be 0.001 seconds or more, not {self.window:g}")
        if not 0 <= self.grace < math.inf:
            raise InputError(f"grace must be 0 seconds or more, not {self.grace:g}")

    def _require_cache(self) -> None:
        if self.unit not in (FILES, BYTES):
            raise InputError(f"unit must be {FILES} or {BYTES}, not {self.unit!r}")
        if not 0 < self.cache < math.inf:
            raise InputError(f"cache must be a number of {self.unit} above 0, not {self.cache:g}")
        if self.unit == BYTES and not self.edges:
            raise InputError("a cache in bytes needs --edges: the paper's scheme counts files of equal size")
        if self.edges and self.cache > MAX_EDGE_CACHE:
            raise InputError(f"cache must be at most {MAX_EDGE_CACHE:,} {self.unit}, not {self.cache:g}")
        if self.unit == BYTES and self.cache != int(self.cache):
            raise InputError(f"a cache in bytes must be a whole number, not {self.cache:g}")


def edge_names(given: object) -> tuple[str, ...]:
    """From a number of edges, a list of names, or either as text."""
    if isinstance(given, str):
        if re.fullmatch(r"\s*[+-]?[0-9]{1,20}(\.[0-9]*)?\s*", given):
            given = float(given) if "." in given else int(given)
        else:
            given = given.removesuffix(",").split(",")
    if given is None or isinstance(given, Iterable):
        names = tuple((name or "").strip() for name in optional_ids(given, "edges") or ())
    else:
        require_count("edges", given, MAX_EDGES)
        names = tuple(map(str, range(cast(int, given))))
    if len(names) > MAX_EDGES:
        raise InputError(f"edges must name at most {MAX_EDGES} edges, not {len(names):,}")
    for name in names:
        if not 0 < len(name) <= MAX_EDGE_NAME or "," in name or not name.isprintable():
            raise InputError(
                f"an edge's name must be 1 to {MAX_EDGE_NAME} printable characters with no comma, "
                f"not {name!r:.60}"
            )
        if names.count(name) > 1:
            raise InputError(f"edges names {name!r} twice")
    return names


def require_count(name: str, value: object, most: int) -> None:
    if not isinstance(value, Integral) or not 1 <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most:,}, not {value!r}")
