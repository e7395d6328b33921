"""The Faust app, its topics and its checkpoints, and the local broker.

The names in `__all__` are the public interface. They load on first use, to keep `--help` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streams.cluster import Cluster
    from streams.reader import current_placement

__all__ = ["Cluster", "current_placement"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'streams' has no attribute {name!r}")
        return getattr(import_module("streams.reader"), name)
