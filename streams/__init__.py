"""The Faust app, its topics and its checkpoints, and the local broker.

The names in `__all__` are the public interface.
"""

from typing import TYPE_CHECKING

from codedcache.lazy import lazy_exports

if TYPE_CHECKING:
    from streams.kafka.cluster import Cluster
    from streams.output.reader import current_placement
else:
    __getattr__ = lazy_exports(__name__)

__all__ = ["Cluster", "current_placement"]
