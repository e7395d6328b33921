"""Sources of requests: log readers, workload generators and the Kafka publisher.

The names in `__all__` are the public interface.
"""

from typing import TYPE_CHECKING

from codedcache.lazy import lazy_exports
from producers.readers.options import ReadOptions

if TYPE_CHECKING:
    from producers.publisher import Publisher
    from producers.readers.catalog import read_catalog
    from producers.readers.following.follow import follow_log
    from producers.readers.following.position import Position
    from producers.readers.log import Log, open_log
    from producers.workloads import Workload, sized_catalog, zipf_catalog
else:
    __getattr__ = lazy_exports(__name__)

__all__ = [
    "Log",
    "Position",
    "Publisher",
    "ReadOptions",
    "Workload",
    "follow_log",
    "open_log",
    "read_catalog",
    "sized_catalog",
    "zipf_catalog",
]
