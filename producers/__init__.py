"""Sources of requests: log readers, workload generators and the Kafka publisher.

The readers load on first use, because polars takes long to import and a live publisher does without it.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from producers.readers.options import ReadOptions

if TYPE_CHECKING:
    from producers.readers.catalog import read_catalog
    from producers.readers.follow import follow_log
    from producers.readers.log import Log, open_log

__all__ = ["Log", "ReadOptions", "follow_log", "open_log", "read_catalog"]

_HOMES = {
    "Log": "readers.log",
    "follow_log": "readers.follow",
    "open_log": "readers.log",
    "read_catalog": "readers.catalog",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'producers' has no attribute {name!r}")
        return getattr(import_module(f"producers.{_HOMES[name]}"), name)
