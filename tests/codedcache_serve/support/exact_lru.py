"""A plain LRU cache, against which an edge's estimate of one is checked."""

from collections import OrderedDict


def bytes_pulled(requests: list[int], sizes: list[int], room: int) -> int:
    cache: OrderedDict[int, int] = OrderedDict()
    used = pulled = 0
    for file in requests:
        if file not in cache:
            cache[file] = sizes[file]
            used += sizes[file]
            pulled += sizes[file]
        cache.move_to_end(file)
        while used > room:
            used -= cache.popitem(last=False)[1]
    return pulled
