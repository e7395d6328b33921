"""An edge's estimate of an ordinary cache, against an exact LRU cache, with 500,000 files."""

import tracemalloc
from collections.abc import Iterator

import msgspec
import numpy as np

from benchmarks.support.harness import Bench, Figure
from codedcache_serve.edge.clients.ordinary import Contents, OrdinaryCache
from codedcache_serve.protocol.representations import SLICE_BYTES, Representation
from tests.codedcache_serve.support import exact_lru

FILES = 500_000
REQUESTS = 2_000_000
PACKET_OVER_CONTENT = 1500 / 1448


def run(bench: Bench) -> Iterator[Figure]:
    chance = np.random.default_rng(1)
    sizes = np.clip(chance.lognormal(10, 1.5, FILES), 1, SLICE_BYTES).astype(int).tolist()
    weights = np.arange(1, FILES + 1) ** -0.6
    requests = chance.choice(FILES, REQUESTS, p=weights / weights.sum()).tolist()
    for name, room in (("a fifth", sum(sizes) // 5), ("all", 2 * sum(sizes))):
        cache = _played(requests, sizes, room)
        exact = exact_lru.bytes_pulled(requests, sizes, room)
        error = cache.pulled_bytes / PACKET_OVER_CONTENT / exact - 1
        detail = f"the model takes {_memory_of(cache) / 1e6:.1f} MB"
        yield Figure(f"error with room for {name}", 100 * abs(error), "%", detail, at_most=3)


def _played(requests: list[int], sizes: list[int], room: int) -> OrdinaryCache:
    cache = OrdinaryCache(lambda: room)
    for file in requests:
        cache.read([], Representation(f"/{file}", "", "0" * 16, sizes[file], [], 0, 60), 0, 0, is_first=False)
    return cache


def _memory_of(cache: OrdinaryCache) -> int:
    """Tracing would slow the replay, so this measures a copy."""
    saved = msgspec.json.encode(cache.contents())
    tracemalloc.start()
    copy = OrdinaryCache(lambda: 0, msgspec.json.decode(saved, type=Contents))
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del copy
    return size
