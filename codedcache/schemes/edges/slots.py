"""Serve the requested files of one tier in slots (arXiv:1609.07817).

In a slot, files that are wanted by disjoint sets of edges each send the same length of all their stripes.
The schedule is greedy: go through the files in the order of service, take all that fit together, run until
the shortest ends, and repeat. It must equal its plain form in tests/codedcache/schemes/edges/plain.py.
"""

from typing import NamedTuple

import numpy as np

from codedcache.compiled.arrays import Ints
from codedcache.compiled.kernels import inner, kernel
from codedcache.rounds.demand import SEVERAL, Demand
from codedcache.schemes.edges.stripes import DIVISOR, PACKETS, stripe_length


class Slot(NamedTuple):
    length: int
    """How much of each stripe goes out, from where the file's earlier slots ended."""
    places: list[int]
    """Of its files in the demand."""


def slots_of(demand: Demand, places: Ints, table: Ints, copies: int) -> list[Slot]:
    """The schedule for the files at the ascending `places` of a demand, which all have `copies`."""
    # Every slot ends a file, and holds at most one for each edge.
    log = np.zeros((len(places), 2 + min(len(places), len(table) - 1)), np.int64)
    _schedule(places, demand.sizes, demand.wanting, demand.sole, table, copies, log.reshape(-1))
    return [Slot(length, members[:count]) for length, count, *members in log.tolist() if count]


@inner
def tier_cost(places: Ints, sizes: Ints, wanting: Ints, sole: Ints, table: Ints, copies: int) -> float:
    if len(places) == 0 or copies == len(table) - 1:
        return 0.0
    sent: float = _schedule(places, sizes, wanting, sole, table, copies, places[:0]) / table[copies, DIVISOR]
    return sent


@kernel
def _schedule(
    places: Ints, sizes: Ints, wanting: Ints, sole: Ints, table: Ints, copies: int, log: Ints
) -> int:
    """Return what is sent. A `log` that is not empty gets a row for each slot: length, count and places.

    Files that one edge wants come last in the order, and only the first of an edge's can be in a slot. So
    they wait in a queue for each edge, and a slot need not look at them all.
    """
    edges, words, count = len(table) - 1, wanting.shape[1], len(places)
    left, behind, shared = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    front, queued, running = (
        np.full(edges, -1, np.int64),
        np.empty(edges, np.int64),
        np.empty(edges, np.int64),
    )
    busy = np.empty(words, np.int64)
    sharing = queues = sent = written = 0
    for file in range(count - 1, -1, -1):
        left[file], edge = stripe_length(table, copies, sizes[places[file]]), sole[places[file]]
        if left[file] and edge == SEVERAL:
            sharing += 1
            shared[count - sharing] = file
        elif left[file]:
            if front[edge] < 0:
                queued[queues] = edge
                queues += 1
            behind[file], front[edge] = front[edge], file
    first = count - sharing
    while True:
        for word in range(words):
            busy[word] = 0
        files = still = 0
        stop = first
        for turn in range(first, first + sharing):
            file, clash = shared[turn], 0
            if left[file]:
                shared[stop] = file
                stop += 1
                for word in range(words):
                    clash |= busy[word] & wanting[places[file], word]
                if not clash:
                    running[files] = file
                    files += 1
                    for word in range(words):
                        busy[word] |= wanting[places[file], word]
        sharing = stop - first
        for turn in range(queues):
            edge = queued[turn]
            if not left[front[edge]]:
                front[edge] = behind[front[edge]]
            if front[edge] >= 0:
                queued[still] = edge
                still += 1
                if not busy[edge >> 6] >> (edge & 63) & 1:
                    running[files] = front[edge]
                    files += 1
        queues = still
        if not files:
            return sent
        length = left[running[0]]
        for member in range(files):
            length = min(length, left[running[member]])
        for member in range(files):
            left[running[member]] -= length
        sent += length * table[copies, PACKETS + files]
        if len(log):
            log[written], log[written + 1] = length, files
            for member in range(files):
                log[written + 2 + member] = places[running[member]]
            written += len(log) // count
