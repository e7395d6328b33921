"""Learn which files to cache for coded caching, round by round.

>>> from codedcache import Engine, Settings
>>> engine = Engine(Settings(users=2, cache=1))
>>> rows = engine.feed(["news", "film", "news", "song"] * 50)
>>> rows[-1]["rate"], engine.placement()["files"]
(1.0, ['news'])

The names in `__all__` are the public interface. They load on first use, because numba takes longer to
import than `codedcache --help` may take to answer.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from codedcache.catalog import Catalog
from codedcache.errors import CodedCacheError, InputError
from codedcache.settings import Settings

if TYPE_CHECKING:
    from codedcache.engine import Engine
    from codedcache.formula import layered_rate, rate
    from codedcache.oracle import best_prefix, prefix_rates, worth_extending
    from codedcache.policies import Policy
    from codedcache.rounds import Round

__all__ = [
    "Catalog",
    "CodedCacheError",
    "Engine",
    "InputError",
    "Policy",
    "Round",
    "Settings",
    "best_prefix",
    "layered_rate",
    "prefix_rates",
    "rate",
    "worth_extending",
]

_HOMES = {
    "Engine": "engine",
    "Policy": "policies",
    "Round": "rounds",
    "best_prefix": "oracle",
    "layered_rate": "formula",
    "prefix_rates": "oracle",
    "rate": "formula",
    "worth_extending": "oracle",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'codedcache' has no attribute {name!r}")
        return getattr(import_module(f"codedcache.{_HOMES[name]}"), name)
