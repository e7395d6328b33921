"""Learn which files to cache for coded caching, round by round.

>>> from codedcache import Engine, Settings
>>> engine = Engine(Settings(users=2, cache=1))
>>> rows = engine.feed(["news", "film", "news", "song"] * 50)
>>> rows[-1]["rate"], engine.placement()["files"]
(1.0, ['news'])

The names in `__all__` are the public interface.
"""

from typing import TYPE_CHECKING

from codedcache.catalog import Catalog
from codedcache.errors import CodedCacheError, InputError
from codedcache.lazy import lazy_exports
from codedcache.settings import Settings
from codedcache.similar import similar

if TYPE_CHECKING:
    from codedcache.engine import Engine
    from codedcache.policies import Policy
    from codedcache.rounds.round import Round
    from codedcache.schemes.paper.formula import layered_rate, rate
    from codedcache.schemes.paper.oracle import best_prefix, prefix_rates, worth_extending
else:
    __getattr__ = lazy_exports(__name__)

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
    "similar",
    "worth_extending",
]
